"""Plans in Chrome's Trace Event format, which Perfetto opens."""

import json
from collections.abc import Iterator
from typing import Any, TextIO

from simsched.model import Plan, Scenario
from simsched.model.timeline import timeline

VERSION = 1


def write_trace(scenario: Scenario, plan: Plan, file: TextIO) -> None:
    about = {"version": VERSION, "algorithm": plan.algorithm, "objective": plan.objective, "value": plan.value}
    file.write('{"traceEvents": [')
    for count, event in enumerate(_events(scenario, plan)):
        file.write(f"{',' if count else ''}\n{json.dumps(event)}")
    file.write(f'\n], "displayTimeUnit": "ms", "otherData": {json.dumps(about)}}}\n')


def _events(scenario: Scenario, plan: Plan) -> Iterator[dict[str, Any]]:
    """A process for each bus, with a thread for each of its cores, and a last process for the power."""
    host = scenario.host
    buses = len(host.bus_cores)
    for bus, name in enumerate([*(f"bus {bus}" for bus in range(buses)), "host"]):
        yield {"ph": "M", "name": "process_name", "pid": bus + 1, "args": {"name": name}}
    threads = [{"pid": bus + 1, "tid": buses + 2 + core} for core, bus in enumerate(host.bus_of)]
    for core, thread in enumerate(threads):
        yield {"ph": "M", "name": "thread_name", **thread, "args": {"name": f"core {core}"}}
    free = [0] * host.cores
    for piece in sorted(plan.pieces, key=lambda piece: piece.start):
        about = {"speed": piece.speed, "width": len(piece.cores), "mode": piece.mode, "work": piece.work}
        about = {key: value for key, value in about.items() if value is not None}
        for core in piece.cores:
            # Viewers drop a slice that overlaps its neighbour, even by rounding.
            start = max(_microseconds(piece.start), free[core])
            free[core] = max(_microseconds(piece.end), start)
            yield {"ph": "X", "name": piece.job, **threads[core], "ts": start, "dur": free[core] - start, "args": about}
    line = timeline(scenario, plan.pieces)
    counters = [(bus + 1, "demand", "percent", asked) for bus, asked in enumerate(line.asked) if asked.any()]
    for process, name, unit, values in [*counters, (buses + 1, "power", "watts", line.power(scenario, plan.pieces))]:
        before = None
        for time, value in zip(line.times.tolist(), values.round(6).tolist(), strict=True):
            if value != before:
                yield {"ph": "C", "name": name, "pid": process, "ts": _microseconds(time), "args": {unit: value}}
            before = value


def _microseconds(seconds: float) -> int:
    return round(seconds * 1e6)
