"""Proven lower bounds: no valid plan for the scenario is below them."""

from simsched.planning.bounds.quick import infeasibility, quick_bound, suggested_speeds
from simsched.planning.bounds.steps import step_size
from simsched.planning.bounds.strong import lower_bound

__all__ = ["infeasibility", "lower_bound", "quick_bound", "step_size", "suggested_speeds"]
