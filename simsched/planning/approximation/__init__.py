"""Algorithms with a proven guarantee, and the constructive heuristics beside them."""
