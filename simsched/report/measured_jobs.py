"""What measuring found of users' commands: as a table, as JSON and as pictures."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from simsched.estimation.measurement import Failure, Measurement
from simsched.model import Job
from simsched.profiling.noise import Slowdown
from simsched.report.wording import command, counted, duration, percent, plain, shortened

_COLUMNS = ("cores", "time", "spread", "memory", "bus", "slowed", "slows")
_KEY = "slowed: by the streaming kernel; slows: that kernel; (…): within the noise; ?: could not be told"


def show_measurements(found: Sequence[Measurement], console: Console) -> None:
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("job", overflow="fold")
    for heading in _COLUMNS:
        table.add_column(heading, justify="right", no_wrap=True)
    for own in found:
        table.add_row(_name(own.job), *_figures(own))
        for width in own.times:
            if width != own.width:
                table.add_row(f"  {own.time() / own.time(width):.2f}× as fast", *_times(own, width))
    console.print(table)
    console.print(f"{_KEY}\nPlans made in this directory now use these figures where a job gives none.", style="dim")


def measurements_document(found: Sequence[Measurement], failures: Sequence[Failure]) -> dict[str, Any]:
    def slowdown(own: Slowdown) -> dict[str, Any]:
        return {"factor": own.factor, "noise": own.noise if math.isfinite(own.noise) else None, "real": own.real}

    jobs = [
        {
            "id": own.job.id,
            "cores": own.width,
            "time": own.time(),
            "spread": own.spread(),
            "memory": own.memory,
            "bus": own.bus,
            "slowed": own.contention and slowdown(own.contention.own),
            "slows": own.contention and slowdown(own.contention.theirs),
            "runs": [{"cores": width, "times": times} for width, times in own.times.items()],
            "notes": own.notes,
        }
        for own in found
    ]
    return {"version": 1, "jobs": jobs, "failed": [{"id": job.id, "cause": cause} for job, cause in failures]}


def draw_measurements(found: Sequence[Measurement], path: str | Path) -> None:
    from simsched.report.pictures import Dots, Lines, write_pictures
    from simsched.report.pictures import Table as Figures

    times = {own.job.id: own.times[own.width] for own in found}
    pictures: list[Any] = [
        Figures("Figures", ("job", *_COLUMNS), [(_name(own.job).plain, *_figures(own)) for own in found], _KEY),
        Dots("Time alone", "seconds", times, "A dot is a round, and the upright bar their mean.", from_zero=True),
    ]
    speedups = {
        own.job.id: [(float(width), min(own.times) * own.time(min(own.times)) / own.time(width)) for width in own.times]
        for own in found
        if len(own.times) > 1
    }
    if speedups:
        widest = float(max(max(own.times) for own in found))
        perfect = {"perfect scaling": [(1.0, 1.0), (widest, widest)]}
        pictures.append(Lines("Scaling", "cores", "speed-up", perfect | speedups, dashed=tuple(perfect)))
    lead = f"{counted(len(found), 'job')}, measured alone and beside a streaming kernel."
    write_pictures(path, "Measured jobs", lead, pictures)


def _name(job: Job) -> Text:
    """With its command, because the ids of a list of commands are only numbers."""
    name, line = Text(plain(job.id)), command(job)
    if line and line != job.id:
        name.append(" " + plain(shortened(line, 60)), "dim")
    return name


def _times(own: Measurement, width: int) -> list[str]:
    return [str(width), duration(own.time(width)), percent(own.spread(width)) if len(own.times[width]) > 1 else "?"]


def _figures(own: Measurement) -> list[str]:
    slowdowns = (own.contention.own, own.contention.theirs) if own.contention else ()
    factors = [f"{each.factor:.2f}×" if each.real else f"({each.factor:.2f}×)" for each in slowdowns] or ["", ""]
    bus = "?" if own.bus is None else f"{own.bus:.0f}%"
    return [*_times(own, own.width), f"{own.memory:,.0f} MB", bus, *factors]
