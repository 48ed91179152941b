"""Hosts, jobs, scenarios and plans, with the rules that they obey. Frozen data, no I/O."""

from simsched.model.errors import FieldError, InputError, NoPlanError, SimschedError
from simsched.model.host import BUS_CAPACITY, Host, Power, Speeds
from simsched.model.job import Job, Mode, Shape
from simsched.model.plan import Piece, Plan
from simsched.model.scenario import OBJECTIVES, Scenario

__all__ = [
    "BUS_CAPACITY",
    "OBJECTIVES",
    "FieldError",
    "Host",
    "InputError",
    "Job",
    "Mode",
    "NoPlanError",
    "Piece",
    "Plan",
    "Power",
    "Scenario",
    "Shape",
    "SimschedError",
    "Speeds",
]
