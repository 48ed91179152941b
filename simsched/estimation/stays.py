"""A finished batch's pieces as stays on its buses, from which the history learns who ran beside whom."""

from collections import Counter
from collections.abc import Sequence

from simsched.estimation.co_runs import Stay
from simsched.estimation.lessons import Observation
from simsched.estimation.observation import Neighbour, exposures, time_alone
from simsched.model import Plan, Scenario
from simsched.model.load import pressure_at, shape_of

LEAST_UNDELAYED = 0.95  # the part of its time in which a job with a core to itself did not wait for one


def exclusive_stays(
    scenario: Scenario, run: Plan, observations: Sequence[Observation], beside: Sequence[Neighbour] = ()
) -> list[Stay]:
    """A job is timed if it ran in one piece at speed 1. What its bus demand explains is taken out of its time."""
    host = scenario.host
    seen = {observation.job.id: observation for observation in observations if not observation.cached}
    piece_counts = Counter(piece.job for piece in run.pieces)
    demanding = {name: name for name, observation in seen.items() if observation.job.bus}
    exposure_of = exposures(scenario, run.pieces, demanding, beside) if demanding else {}
    stays = [Stay(other.start, other.end, {other.bus: 1.0}, other.pressure) for other in beside]
    for piece in run.pieces:
        job = scenario.job(piece.job)
        buses = {bus: len(cores) / len(piece.cores) for bus, cores in host.by_bus(piece.cores).items()}
        stay = Stay(piece.start, piece.end, buses, pressure_at(host, shape_of(scenario, piece), piece.speed))
        if observation := seen.get(job.id):
            stay = stay._replace(command=observation.command)
            if piece.speed == 1 and piece_counts[job.id] == 1:
                exposure = exposure_of.get(job.id)
                stay = stay._replace(seconds=time_alone(exposure, job.bus) if exposure else observation.seconds)
        stays.append(stay)
    return stays


def shared_stays(scenario: Scenario, run: Plan, observations: Sequence[Observation]) -> list[Stay]:
    """A job is timed if it hardly waited for a CPU. The system chose the cores, so any two may have shared a bus."""
    seen = {observation.job.id: observation for observation in observations if not observation.cached}
    piece_counts = Counter(piece.job for piece in run.pieces)
    buses = {0: 1 / len(scenario.host.bus_cores)}
    stays = []
    for piece, cpu in zip(run.pieces, run.cpu, strict=True):
        stay = Stay(piece.start, piece.end, buses, scenario.job(piece.job).pressure, cores=max(round(cpu), 1))
        if observation := seen.get(piece.job):
            stay = stay._replace(command=observation.command)
            if piece_counts[piece.job] == 1 and observation.seconds >= LEAST_UNDELAYED * (piece.end - piece.start):
                stay = stay._replace(seconds=observation.seconds)
        stays.append(stay)
    return stays
