"""`event-points`: the models of Eremeev and Kovalenko for jobs with setups, where the bus slows no job.

An event point gives each core at most one piece, and each piece has its own start and end. Dedicated, rigid,
multimode, moldable and malleable jobs are all one model here: a piece picks a variant, and the variant its cores.
The printed setup constraints pair every two points; this model carries each core's last job and free time forward.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise, product

from simsched.model import Piece
from simsched.planning.exact.catalogue import Variant
from simsched.planning.exact.model import Model
from simsched.planning.exact.points import obeys_triangle
from simsched.planning.exact.program import Linear, total

SLIVER = 1e-7  # the share of a job that a piece does if it is only there to shorten a setup
_POINT_OFFSET = 1e-8  # keeps pieces that start together in the order of their points


class EventPoints(Model):
    def add_variables(self) -> None:
        program = self.program
        catalogue = self.catalogue
        self.cores = range(self.scenario.host.cores)
        self.slots = list(product(self.jobs, self.points))
        self.picks: dict[tuple[int, int], list[Linear]] = {}  # for each variant, whether the piece is of it
        self.shares: dict[tuple[int, int], list[Linear]] = {}  # and how much of the job it does
        self.on: dict[tuple[int, int, int], Linear] = {}
        self.begins: dict[tuple[int, int], Linear] = {}
        self.ends: dict[tuple[int, int], Linear] = {}
        for job, point in self.slots:
            variants = range(len(catalogue.variants[job]))
            cut = catalogue.cut[job]
            picks = self.picks[job, point] = [program.binary("runs", job, point, variant) for variant in variants]
            self.shares[job, point] = (
                [program.number("share", job, point, variant) for variant in variants] if cut else picks
            )
            self.begins[job, point] = self.moment(job, "begins", point) if cut and point else self.start[job]
            self.ends[job, point] = (
                self.moment(job, "ends", point) if cut and point < self.points[-1] else self.end[job]
            )
            pins = [variant.shape.pin for variant in catalogue.variants[job]]
            for core in self.cores:
                pinned = total(pick for pick, pin in zip(picks, pins, strict=True) if pin and core in pin)
                self.on[job, point, core] = pinned if all(pins) else program.binary("on", job, point, core)
        self.visits = {pair: program.binary("visits", *pair) for pair in product(self.jobs, self.cores)}
        self.energy = total(self._weighted(*slot, lambda variant: variant.energy) for slot in self.slots)

    def families(self) -> Sequence[Callable[[], None]]:
        placing = (self.one_piece_a_core, self.pieces_get_their_cores, self.all_work_is_done, self.shape_is_kept)
        timing = (self.pieces_take_their_time, self.cores_work_in_turn)
        symmetry = (self.points_fill_from_the_first, self.no_needless_cut, self.equal_cores_in_order)
        return *placing, *timing, self.cores_are_visited, *symmetry

    def _weighted(self, job: int, point: int, measure: Callable[[Variant], float]) -> Linear:
        """The piece's part of some measure of the whole job."""
        pairs = zip(self.shares[job, point], self.catalogue.variants[job], strict=True)
        return total(share * (measure(variant) / self.unit) for share, variant in pairs)

    def _length(self, job: int, point: int) -> Linear:
        return self._weighted(job, point, lambda variant: variant.seconds)

    def one_piece_a_core(self) -> None:
        for point, core in product(self.points, self.cores):
            self.program.at_most(total(self.on[job, point, core] for job in self.jobs), 1)

    def pieces_get_their_cores(self) -> None:
        for job, point in self.slots:
            shapes = [
                (pick, variant.shape)
                for pick, variant in zip(self.picks[job, point], self.catalogue.variants[job], strict=True)
            ]
            self.program.at_most(total(self.picks[job, point]), 1)
            taken = total(self.on[job, point, core] for core in self.cores)
            self.program.equal(taken, total(pick * shape.width for pick, shape in shapes))
            for core in self.cores:
                pinned = total(pick for pick, shape in shapes if shape.pin and core in shape.pin)
                free = total(pick for pick, shape in shapes if not shape.pin)
                self.program.at_least(self.on[job, point, core], pinned)
                self.program.at_most(self.on[job, point, core], pinned + free)

    def all_work_is_done(self) -> None:
        for job in self.jobs:
            self.program.equal(total(share for point in self.points for share in self.shares[job, point]), 1)
        for slot in self.slots:
            for share, pick in zip(self.shares[slot], self.picks[slot], strict=True):
                self.program.at_most(share, pick)

    def shape_is_kept(self) -> None:
        """Only a malleable job may change its width between pieces, and none its mode."""
        for job, shapes in enumerate(self.catalogue.shapes):
            if self.catalogue.cut[job] and len(shapes) > 1 and not self.scenario.jobs[job].malleable:
                kept = {shape: self.program.binary("shape", job, index) for index, shape in enumerate(shapes)}
                self.program.equal(total(kept.values()), 1)
                for point in self.points:
                    for pick, variant in zip(self.picks[job, point], self.catalogue.variants[job], strict=True):
                        self.program.at_most(pick, kept[variant.shape])

    def pieces_take_their_time(self) -> None:
        """The pieces of a cut job follow each other, which the printed rigid model does not ask."""
        for job in self.jobs:
            if not self.catalogue.cut[job]:
                self.program.equal(self.end[job], self.start[job] + total(self._length(job, at) for at in self.points))
                continue
            for point in self.points:
                self.program.equal(self.ends[job, point], self.begins[job, point] + self._length(job, point))
                if point:
                    self.program.at_least(self.begins[job, point], self.ends[job, point - 1])

    def cores_work_in_turn(self) -> None:
        """A piece starts when its cores are free and set up. Each big-M is only as large as the job's window."""
        program = self.program
        for core in self.cores:
            free = total(())
            for point, setup in zip(self.points, self._setups(core), strict=True):
                ready = free + setup
                free = program.number("free", core, point, most=self.horizon)
                program.at_least(free, ready + total(self._loads[job, point, core] for job in self.jobs))
                for job in self.jobs:
                    if (on := self.on[job, point, core]).weights:
                        program.at_least(self.begins[job, point], ready - (self.horizon - self.opens[job]) * (1 - on))
                        program.at_least(free, self.ends[job, point] - self.closes[job] * (1 - on))
            program.at_least(self.makespan, free)

    def _setups(self, core: int) -> list[Linear]:
        """The core's setup before each point. Only the job that it ran last counts: no triangle is assumed."""
        program = self.program
        jobs = self.scenario.jobs
        users = [job for job in self.jobs if self.on[job, 0, core].weights]
        seconds = {(a, b): self.scenario.setup(core, jobs[a], jobs[b]) / self.unit for a in users for b in users}
        if not any(seconds.values()):
            return [total(()) for _ in self.points]
        found = [total(())]
        last = {job: self.on[job, 0, core] for job in users}
        arrivals = dict(last)
        for point in self.points[1:]:
            # A flow: the core changes from its last job, or from none, to the next, or keeps what it has.
            change = {pair: program.number("change", core, point, *pair) for pair in seconds}
            first = {job: program.number("first", core, point, job) for job in users}
            program.at_most(total(first.values()), 1 - total(last.values()))
            for job in users:
                kept = program.number("kept", core, point, job)
                on = self.on[job, point, core]
                program.equal(last[job], kept + total(change[job, later] for later in users))
                program.equal(on, first[job] + total(change[before, job] for before in users))
                last[job] = kept + on
                arrivals[job] = arrivals[job] + on - change[job, job]
            program.at_most(total(last.values()), 1)
            found.append(total(change[pair] * setup for pair, setup in seconds.items()))
        for job in users:  # or else the relaxation keeps a fraction of every job on the core, and never changes
            program.at_least(arrivals[job], self.visits[job, core])
        return found

    @cached_property
    def _loads(self) -> dict[tuple[int, int, int], Linear]:
        """How long each piece keeps each core busy. It needs no big-M, and so gives the relaxation its strength."""
        program = self.program
        loads = {}
        for job, point in self.slots:
            variants = self.catalogue.variants[job]
            longest = max(variant.seconds for variant in variants) / self.unit
            for core in self.cores:
                on = self.on[job, point, core]
                loads[job, point, core] = load = program.number("load", job, point, core) if on.weights else on
                program.at_most(load, longest * on)
                program.at_most(load, self._length(job, point))
            area = self._weighted(job, point, lambda variant: variant.seconds * variant.shape.width)
            program.equal(total(loads[job, point, core] for core in self.cores), area)
        return loads

    def cores_are_visited(self) -> None:
        for job, variants in enumerate(self.catalogue.variants):
            narrowest = min(variant.shape.width for variant in variants)
            longest = max(variant.seconds for variant in variants) / self.unit
            self.program.at_least(total(self.visits[job, core] for core in self.cores), narrowest)
            for core in self.cores:
                visits = self.visits[job, core]
                on = [self.on[job, point, core] for point in self.points]
                self.program.at_most(visits, total(on))
                self.program.at_most(total(self._loads[job, at, core] for at in self.points), longest * visits)
                uses = on if self.catalogue.cut[job] else [total(on)]
                for use in uses:
                    self.program.at_least(visits, use)

    def no_needless_cut(self) -> None:
        """Two pieces in a row on the same cores, in a job's only variant, may as well be one."""
        for job, (variant, *others) in enumerate(self.catalogue.variants):
            if (
                self.catalogue.cut[job]
                and not others
                and (variant.shape.pin or variant.shape.width in (1, len(self.cores)))
            ):
                for (before, point), core in product(pairwise(self.points), self.cores):
                    self.program.at_most(self.on[job, before, core] + self.on[job, point, core], 1)

    def points_fill_from_the_first(self) -> None:
        """A piece could move to the point before, unless its own job or one of its cores is busy there."""
        for (before, point), job in product(pairwise(self.points), self.jobs):
            runs = total(self.picks[job, point])
            ran_before = total(self.picks[job, before])
            blocked = [self.program.number("blocked", job, point, core) for core in self.cores]
            for core in self.cores:
                self.program.at_most(blocked[core], self.on[job, point, core])
                self.program.at_most(blocked[core], total(self.on[other, before, core] for other in self.jobs))
            self.program.at_most(runs, ran_before + total(blocked))

    def equal_cores_in_order(self) -> None:
        """Cores that nothing tells apart are numbered by the lowest job that they run."""
        for pool in self.catalogue.pools:
            for (lower, higher), job in product(pairwise(pool), self.jobs):
                self.program.at_most(self.visits[job, higher], total(self.visits[at, lower] for at in range(job + 1)))

    def pieces(self, values: Sequence[float]) -> list[Piece]:
        """A piece of no length is dropped, unless it is what shortens a setup. Its start only gives the order."""
        pieces: list[Piece] = []
        no_short_cuts = obeys_triangle(self.catalogue)
        for point, job in product(self.points, self.jobs):
            for index, variant in enumerate(self.catalogue.variants[job]):
                if self.picks[job, point][index].at(values) > 0.5:
                    share = self.shares[job, point][index].at(values)
                    if share < SLIVER and no_short_cuts:
                        continue
                    share = max(share, SLIVER)
                    cores = [core for core in self.cores if self.on[job, point, core].at(values) > 0.5]
                    start = (self.begins[job, point].at(values) + point * _POINT_OFFSET) * self.unit
                    pieces.append(self.catalogue.piece(variant, start, start + share * variant.seconds, cores, share))
        return pieces
