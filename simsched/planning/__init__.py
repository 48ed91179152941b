"""Scenario to plan: the planner table and its algorithms."""
