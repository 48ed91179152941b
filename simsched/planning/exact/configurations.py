"""`configurations`: the model of Zakharova and Sakhno for jobs that share a bus.

Between two event points a fixed set of jobs has begun and is not over, and configurations of those jobs run for
chosen durations. The printed model has a binary for every configuration at every point; this one has two for every
job, and states precedence and the choice of one speed by job.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise, permutations, product

from simsched.model import Piece
from simsched.model.claims import capacities
from simsched.planning.exact.model import Model
from simsched.planning.exact.program import Linear, total
from simsched.planning.exact.timeline import NEGLIGIBLE_DURATION, pieces_of


class Configurations(Model):
    def add_variables(self) -> None:
        program = self.program
        catalogue = self.catalogue
        self.slots = list(product(self.jobs, self.points))
        self.begun = {slot: program.binary("begun", *slot) for slot in self.slots}
        self.over = {slot: program.binary("over", *slot) for slot in self.slots}
        self.time = [program.number("time", point, most=self.horizon) for point in range(len(self.points) + 1)]
        self.length = [later - earlier for earlier, later in pairwise(self.time)]
        indices = range(len(catalogue.configurations))
        self.duration = [[program.number("duration", point, index) for index in indices] for point in self.points]
        commitments = dict.fromkeys(option.commitment for option in catalogue.options)
        self.committed = {commitment: program.binary("committed", commitment) for commitment in commitments}
        self.rates: list[list[tuple[int, float]]] = [[] for _ in catalogue.options]  # in each configuration
        for index, configuration in enumerate(catalogue.configurations):
            for option, rate in zip(*configuration, strict=True):
                self.rates[option].append((index, rate * self.unit))
        self.running = {slot: program.number("running", *slot) for slot in self.slots}
        self.done = {slot: program.number("done", *slot, most=1.0) for slot in self.slots}  # by the point's end
        self.share = [program.number("share", option) for option in range(len(catalogue.options))]
        joules = (option.variant.energy / self.unit for option in catalogue.options)
        self.energy = total(share * energy for share, energy in zip(self.share, joules, strict=True))

    def families(self) -> Sequence[Callable[[], None]]:
        events = (self.events_in_order, self.an_event_at_each_point, self.predecessors_are_over, self.claims_are_held)
        work = (self.configurations_fill_the_time, self.work_is_done_while_active, self.one_commitment, self.no_pause)
        return *events, *work, self.starts_and_ends, self.setups_are_waited_for

    def _active(self, job: int, point: int) -> Linear:
        return self.begun[job, point] - self.over[job, point]

    def _work(self, option: int, point: int) -> Linear:
        return total(self.duration[point][index] * rate for index, rate in self.rates[option])

    def events_in_order(self) -> None:
        for job, point in self.slots:
            self.program.at_most(self.over[job, point], self.begun[job, point - 1] if point else 0)
            if point:
                self.program.at_least(self.begun[job, point], self.begun[job, point - 1])
                self.program.at_least(self.over[job, point], self.over[job, point - 1])

    def an_event_at_each_point(self) -> None:
        """Points at which nothing happens would only multiply the solutions. With enough, each has one event."""
        events = [total(self.begun[job, at] + self.over[job, at] for job in self.jobs) for at in self.points]
        for earlier, later in pairwise([total(()), *events]):
            self.program.at_least(later, earlier + 1)
        self.program.at_most(events[-1], 2 * len(self.jobs) - 1)

    def predecessors_are_over(self) -> None:
        for job, point in self.slots:
            for before in self.scenario.predecessors[job]:
                self.program.at_most(self.begun[job, point], self.over[before, point])

    def claims_are_held(self) -> None:
        limits = capacities(self.scenario.host)
        for resource, point in product(self.catalogue.scarce, self.points):
            held = total(self.catalogue.claims[job][resource] * self._active(job, point) for job in self.jobs)
            self.program.at_most(held * (1 / limits[resource]), 1)

    def configurations_fill_the_time(self) -> None:
        for point in self.points:
            self.program.equal(total(self.duration[point]), self.length[point])
        for job, point in self.slots:
            with_job = (index for option in self.catalogue.options_of[job] for index, _ in self.rates[option])
            self.program.equal(self.running[job, point], total(self.duration[point][index] for index in with_job))
        self.program.at_least(self.makespan, self.time[-1])

    def work_is_done_while_active(self) -> None:
        """A share of a job is at most 1, so these need no big-M."""
        for job, point in self.slots:
            done = self.done[job, point]
            before = self.done[job, point - 1] if point else total(())
            self.program.equal(
                done - before, total(self._work(option, point) for option in self.catalogue.options_of[job])
            )
            self.program.at_most(done - before, self._active(job, point))
            self.program.at_most(done, self.begun[job, point])
            self.program.at_least(done, self.over.get((job, point + 1), 1.0))

    def one_commitment(self) -> None:
        for option, share in enumerate(self.share):
            self.program.equal(share, total(self._work(option, point) for point in self.points))
        for commitment, chosen in self.committed.items():
            pairs = zip(self.share, self.catalogue.options, strict=True)
            self.program.equal(total(share for share, option in pairs if option.commitment == commitment), chosen)

    def no_pause(self) -> None:
        for job, point in self.slots:
            if not self.catalogue.cut[job]:
                idle = self.length[point] - self.running[job, point]
                self.program.at_most(idle, self.horizon * (1 - self._active(job, point)))

    def starts_and_ends(self) -> None:
        """A job's end is the time in which it is not over, and its start the time in which it has not begun."""
        program = self.program
        waits = {slot: self.program.number("not_over", *slot) for slot in self.slots}
        for job, point in self.slots:
            program.at_least(waits[job, point], self.length[point] - self.horizon * self.over[job, point])
            program.at_least(waits[job, point], self.running[job, point])
            program.at_most(waits[job, point], self.length[point])
            program.at_most(self.start[job], self.time[point] + self.closes[job] * (1 - self.begun[job, point]))
        for job in self.jobs:
            program.at_least(self.end[job], self.time[0] + total(waits[job, point] for point in self.points))
            program.at_least(self.end[job], self.start[job] + total(self.running[job, point] for point in self.points))
        for point in self.points:  # at most half of the events so far are ends
            ended = (2 * len(self.jobs) - len(self.points) + point) // 2
            program.at_least(
                total(waits[job, point] for job in self.jobs), (len(self.jobs) - ended) * self.length[point]
            )

    def setups_are_waited_for(self) -> None:
        """Each core's jobs form one path. With setups every pool is one core, and no job is cut."""
        if not self.scenario.has_setups:
            return
        program = self.program
        catalogue = self.catalogue
        jobs = self.scenario.jobs
        for pool, (core, *_) in enumerate(catalogue.pools):
            using = [
                [at for at in options if (pool, 1) in catalogue.options[at].counts] for options in catalogue.options_of
            ]
            users = [job for job in self.jobs if using[job]]
            follows = {pair: program.binary("follows", core, *pair) for pair in permutations(users, 2)}
            first = {job: program.number("first", core, job) for job in users}
            program.at_most(total(first.values()), 1)
            for job in users:
                on = total(self.share[at] for at in using[job])
                others = [other for other in users if other != job]
                program.equal(first[job] + total(follows[other, job] for other in others), on)
                program.at_most(total(follows[job, other] for other in others), on)
            for (before, job), chosen in follows.items():
                setup = self.scenario.setup(core, jobs[before], jobs[job]) / self.unit
                room = max(self.closes[before] + setup - self.opens[job], 0.0)
                program.at_least(self.start[job], self.end[before] + setup - room * (1 - chosen))

    def pieces(self, values: Sequence[float]) -> list[Piece]:
        durations = [[duration.at(values) for duration in point] for point in self.duration]
        stages = [
            [(index, length * self.unit) for index, length in enumerate(point) if length > NEGLIGIBLE_DURATION]
            for point in durations
        ]
        return pieces_of(self.catalogue, stages, max(self.time[0].at(values), 0.0) * self.unit)
