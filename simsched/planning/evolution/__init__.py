"""The evolutionary algorithms, and the convex model that gives them and `greedy` their speeds."""
