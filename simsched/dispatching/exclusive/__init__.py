"""The policy that follows a plan, and gives each job cores that no other job has."""
