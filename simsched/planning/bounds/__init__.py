"""Proven lower bounds: no valid plan for the scenario is below them."""

from simsched.planning.bounds.proofs import (
    infeasibility,
    lower_bound,
    plain_bound,
    preemptive_bound,
    quick_bound,
    step_size,
    suggested_speeds,
)

__all__ = [
    "infeasibility",
    "lower_bound",
    "plain_bound",
    "preemptive_bound",
    "quick_bound",
    "step_size",
    "suggested_speeds",
]
