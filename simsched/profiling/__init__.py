"""Kernels, measuring, fitting and the profile file."""
