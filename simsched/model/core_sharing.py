"""How jobs that are not pinned slow each other: the kernel gives every runnable thread an equal part of the cores."""

from collections.abc import Iterable, Sequence

from simsched.model.tolerances import ROUNDING


def shared_paces(demands: Sequence[float], cores: float) -> list[float]:
    """The pace of each job, from how many cores it would keep busy alone.

    The cores are shared max-min fairly. A job with several threads counts once for each.
    """
    if sum(demands) <= cores:
        return [1.0] * len(demands)
    free = cores
    threads = sum(max(demand, 1.0) for demand in demands)
    for demand in sorted(demands):
        if min(demand, 1.0) * threads > free:
            break
        free -= demand
        threads -= max(demand, 1.0)
    level = free / threads
    return [min(level / min(demand, 1.0), 1.0) if demand else 1.0 for demand in demands]


def shared_makespan(jobs: Iterable[tuple[float, float]], cores: float, slots: int) -> float:
    """How long jobs of (seconds alone, demand) take if they start in this order, `slots` at a time."""
    waiting = list(jobs)[::-1]
    running: list[tuple[float, float]] = []
    now = 0.0
    while waiting or running:
        while waiting and len(running) < slots:
            running.append(waiting.pop())
        paces = shared_paces([demand for _, demand in running], cores)
        step = min(left / pace for (left, _), pace in zip(running, paces, strict=True))
        now += step
        advanced = ((left - step * pace, demand) for (left, demand), pace in zip(running, paces, strict=True))
        running = [(left, demand) for left, demand in advanced if left > ROUNDING * now]
    return now


def seconds_alone(seconds: float, cpu_seconds: float, delay_seconds: float, cores: float) -> float:
    """How long a job would have taken had its threads never waited for a CPU, which they did for `delay_seconds`."""
    runnable_threads = (cpu_seconds + delay_seconds) / seconds if seconds > 0 else 0.0
    alone = seconds - delay_seconds / max(runnable_threads, 1.0)
    return min(max(alone, cpu_seconds / cores), seconds)
