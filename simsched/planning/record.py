"""The former name of `BestPlan`."""

from simsched.planning.best_plan import BestPlan as Record

__all__ = ["Record"]
