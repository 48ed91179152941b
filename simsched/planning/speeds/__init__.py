"""The published convex models that choose speeds within a budget, blind to the bus."""
