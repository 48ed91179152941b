"""Scenario generators, and sweeps of planners over scenarios."""
