"""What dispatch keeps of a plan: the order of its pieces, their places, and how much company each was given."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import groupby

from simsched.model import BUS_CAPACITY, Host, Piece, Scenario, Shape
from simsched.model.physics import Demands, bus_demands, dynamic_energy

ROUNDING = 1e-9  # relative: what arithmetic alone sets apart


@dataclass(slots=True, eq=False)
class Step:
    """A planned piece, on the machine's cores."""

    job: int
    piece: Piece
    shape: Shape
    cores: tuple[int, ...]
    demands: Demands
    energy: float  # dynamic, as estimated; only where there is a budget to count it against
    fixed: bool  # it runs on its planned cores or not at all
    urgency: float  # the highest goes first; above 0, it does not wait for its planned start
    planned: bool = True  # its times are those of the plan that its batch follows
    spent: bool = False  # it has started, or never will
    bus_allowance: float = BUS_CAPACITY  # what the plan asks of its bus when it starts, if that is over the capacity
    company: int = 0  # the cores that the plan has busy when it starts, its own included
    next: "Step | None" = None  # the job's next piece
    blockers: int = 0  # with setups, each core keeps its order: the steps before it that are not over
    followers: tuple["Step", ...] = ()

    @property
    def seconds(self) -> float:
        return self.piece.end - self.piece.start

    @property
    def area(self) -> float:
        return self.seconds * len(self.cores)

    def onwards(self) -> Iterator["Step"]:
        """This step and the later ones of its job."""
        step: Step | None = self
        while step:
            yield step
            step = step.next

    def unplanned(self) -> "Step":
        """A copy that the plan has no say over: it goes before all others, and runs until its job ends."""
        return replace(self, urgency=math.inf, planned=False, next=None, blockers=0, followers=())


def read_intent(scenario: Scenario, pieces: Iterable[Piece], machine: Host, cores: Sequence[int]) -> dict[int, Step]:
    """Each job's first step, in the planned order. `cores` gives the machine's core for each of the scenario's."""
    steps: list[Step] = []
    first: dict[int, Step] = {}
    latest_of: dict[int, Step] = {}
    latest_on: dict[int, Step] = {}
    for piece in sorted(pieces, key=lambda piece: (piece.start, piece.end)):
        job = scenario.index[piece.job]
        shape = scenario.jobs[job].shape(piece.mode, len(piece.cores))
        placed = tuple(sorted([cores[core] for core in piece.cores]))
        demands = bus_demands(machine, shape, placed, piece.speed)
        energy = (
            (piece.work or 1.0) * dynamic_energy(scenario.host, shape, piece.speed) if scenario.energy_budget else 0.0
        )
        fixed = scenario.has_setups or shape.pin is not None
        step = Step(job, piece, shape, placed, demands, energy, fixed, urgency=-len(steps))
        steps.append(step)
        if first.setdefault(job, step) is not step:
            latest_of[job].next = step
        latest_of[job] = step
        if scenario.has_setups:
            for before in dict.fromkeys(latest_on[core] for core in placed if core in latest_on):
                before.followers += (step,)
                step.blockers += 1
            latest_on.update(dict.fromkeys(placed, step))
    _note_company(steps, len(machine.bus_cores))
    return first


def _note_company(steps: Sequence[Step], buses: int) -> None:
    running: list[tuple[float, int]] = []
    load, busy = [0.0] * buses, 0
    for start, group in groupby(steps, key=lambda step: step.piece.start):
        while running and running[0][0] <= start * (1 + ROUNDING):
            over = steps[heappop(running)[1]]
            busy -= len(over.cores)
            for bus, demand in over.demands:
                load[bus] -= demand
        together = list(group)
        for step in together:
            heappush(running, (step.piece.end, int(-step.urgency)))
            busy += len(step.cores)
            for bus, demand in step.demands:
                load[bus] += demand
        for step in together:
            step.company = busy
            for bus, _ in step.demands:
                step.bus_allowance = max(step.bus_allowance, load[bus])
