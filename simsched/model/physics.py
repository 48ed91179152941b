"""Old names of what is now in `load` and `bus`."""

from collections.abc import Iterable

from simsched.model import bus
from simsched.model.bus import water_level
from simsched.model.host import Host
from simsched.model.job import Shape
from simsched.model.load import Demands, Load, bus_demands, demand_at, dynamic_energy, shape_of, watts

__all__ = ["Demands", "bus_demands", "demand_at", "dynamic_energy", "paces", "shape_of", "water_level", "watts"]


def paces(host: Host, running: Iterable[Demands]) -> list[float]:
    return bus.paces(Load(Shape(1.0, 1, 0.0), 1.0, (), 1.0, demands, (), 0.0, 0.0) for demands in running)
