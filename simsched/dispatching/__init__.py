"""The dispatch policy: which job runs where, now. It has no I/O and no clock; the daemon and the simulator drive it."""

from simsched.dispatching.actions import Action, Adopted, Replan, Resume, Start, Suspend
from simsched.dispatching.dispatcher import Dispatcher

__all__ = ["Action", "Adopted", "Dispatcher", "Replan", "Resume", "Start", "Suspend"]
