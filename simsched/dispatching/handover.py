"""With setups each core keeps its planned jobs. One that runs out of them early relieves the core furthest behind."""

from itertools import pairwise

from simsched.dispatching.batch import Batch, Running
from simsched.dispatching.intent import Step
from simsched.model.physics import bus_demands

LONGEST_LINE = 32
LEAST_LEFT = 0.3  # of its planned length: what a running job is taken to need still, however late it is


def cores_left_idle(batch: Batch, job: int) -> list[int]:
    """The cores on which this running job is the last."""
    if not batch.scenario.has_setups or job not in batch.running:
        return []
    run = batch.running[job]
    later = {core for step in run.step.followers for core in step.cores}
    return [core for core in run.cores if run.step.planned and core not in later]


def hand_over(batch: Batch, core: int, now: float) -> None:
    """Move a waiting job to this core, if the times have strayed and the two cores then end sooner."""
    if batch.guessed or batch.drift.astray:
        for left, line in sorted((_line(run, now) for run in batch.running.values()), key=lambda own: -own[0]):
            if _relieve(batch, core, left, line):
                return


def _line(run: Running, now: float) -> tuple[float, list[Step]]:
    """The seconds that its first core has left, and that core's steps from the running one on."""
    steps, core = [run.step], run.step.cores[0]
    while len(steps) < LONGEST_LINE and (later := [step for step in steps[-1].followers if core in step.cores]):
        steps.append(later[0])
    left = max(run.planned_end - now, LEAST_LEFT * run.step.seconds)
    return left + steps[-1].piece.end - run.step.piece.end, steps


def _relieve(batch: Batch, core: int, left: float, line: list[Step]) -> bool:
    def later_end(step: Step) -> float:
        setup = batch.setup(core, batch.last_on[core][0], batch.scenario.jobs[step.job])
        return max(setup + step.seconds, left - step.seconds)

    movable = [(before, step) for before, step in pairwise(line) if _is_movable(batch, step)]
    before, step = min(movable, key=lambda pair: later_end(pair[1]), default=(None, None))
    if before is None or step is None or later_end(step) >= left:
        return False
    before.followers = tuple(other for other in before.followers if other is not step) + step.followers
    batch.backlog.take(step.job)
    step.cores, step.blockers, step.followers = (core,), 0, ()
    step.demands = bus_demands(batch.machine.host, step.shape, step.cores, step.piece.speed)
    batch.backlog.put(step)
    batch.backlog.has_holes = True
    return True


def _is_movable(batch: Batch, step: Step) -> bool:
    whole = batch.backlog.waiting.get(step.job) is step and step.piece.work is None and step.next is None
    return whole and len(step.cores) == 1 and step.shape.pin is None
