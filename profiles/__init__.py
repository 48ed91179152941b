"""Measured machine profiles."""
