"""A Gantt chart in characters."""

import math
from collections.abc import Iterator, Sequence

from rich.cells import set_cell_size
from rich.text import Text

from simsched.formats.plan_rows import PlanRows, rows_of
from simsched.model import Piece, Plan, Scenario
from simsched.model.contention import pressure_matters
from simsched.model.load import piece_load
from simsched.report import wording

MOST_ROWS = 16
_COLOURS = ("cyan", "green", "yellow", "magenta", "blue", "red")
_LOADS = ".:-=+*%#"
_SLOWED = 1.03


def text_gantt(scenario: Scenario, plan: Plan, width: int, span: float, *, observed: bool = False) -> Iterator[Text]:
    """A row for each core, or the load of each group of cores where there are many. The axis ends at `span`."""
    layout = rows_of(scenario, plan)
    order = layout.order
    size = 1 if len(order) <= MOST_ROWS else math.ceil(len(order) / 8)
    groups = [order[first : first + size] for first in range(0, len(order), size)]
    labels = [_label(scenario, layout, cores) for cores in groups]
    margin = max(map(len, labels)) + 1
    columns = max(min(width, 120) - margin, 20)
    scale = columns / (span or 1)
    if size == 1:
        on_core: list[list[Piece]] = [[] for _ in order]
        for piece in plan.pieces:
            for core in piece.cores:
                on_core[core].append(piece)
        marks_bus = not observed and plan.slots is None
        rows = [_jobs_row(scenario, on_core[core], columns, scale, marks_bus) for core in order]
        slowed = "slowed by neighbours" if pressure_matters(scenario) else "slowed by the bus"
        marks = {"~": slowed, "#": "short jobs", ".": "idle"}
        drawn = {row.plain[span.end - 1] for row in rows for span in row.spans}
        key = "   ".join(f"{mark} {meaning}" for mark, meaning in marks.items() if mark in drawn)
    else:
        rows = _load_rows(plan.pieces, groups, columns, scale)
        key = f"idle {_LOADS} all busy"
    for label, row in zip(labels, rows, strict=True):
        yield Text.assemble((label.ljust(margin), "dim"), row)
    end = wording.duration(span)
    room = columns - 1 - len(end)
    yield Text(f"{' ' * margin}0{(key if len(key) + 2 <= room else '').center(room)}{end}", "dim")


def _label(scenario: Scenario, layout: PlanRows, cores: Sequence[int]) -> str:
    if len(cores) > 1:
        rest = f"-{cores[-1]}" if cores[-1] - cores[0] == len(cores) - 1 else ",..."
        return f"{layout.noun}s {cores[0]}{rest}"
    bus = f"bus {scenario.host.bus_of[cores[0]]} " if len(layout.groups) > 1 else ""
    return f"{bus}{layout.noun} {cores[0]}"


def _jobs_row(scenario: Scenario, pieces: Sequence[Piece], columns: int, scale: float, marks_bus: bool) -> Text:
    row = Text()
    cursor = 0
    short: set[int] = set()

    def gap(until: int) -> None:
        for column in range(cursor, until):
            row.append("#" if column in short else ".", "dim")

    for piece in sorted(pieces, key=lambda piece: piece.start):
        first = max(round(piece.start * scale), cursor)
        last = min(round(piece.end * scale), columns)
        if last - first < 2:
            short.update(range(first, last) or [min(int(piece.start * scale), columns - 1)])
            continue
        gap(first)
        fill = "~" if marks_bus and _is_slowed(scenario, piece) else "="
        name = wording.plain(piece.job[:columns])
        colour = _COLOURS[scenario.index.get(piece.job, 0) % len(_COLOURS)]
        row.append(set_cell_size(f"|{name}{fill * columns}", last - first - 1) + fill, f"reverse {colour}")
        cursor = last
    gap(columns)
    return row


def _is_slowed(scenario: Scenario, piece: Piece) -> bool:
    load = piece_load(scenario, piece)
    return bool(load.bus_use) and piece.end - piece.start > _SLOWED * load.seconds


def _load_rows(pieces: Sequence[Piece], groups: list[list[int]], columns: int, scale: float) -> list[Text]:
    group_of = {core: group for group, cores in enumerate(groups) for core in cores}
    loads = [[0.0] * columns for _ in groups]
    for piece in pieces:
        start, end = piece.start * scale, piece.end * scale
        counts = [0] * len(groups)
        for core in piece.cores:
            counts[group_of[core]] += 1
        for column in range(int(start), min(int(end) + 1, columns)):
            for load, count in zip(loads, counts, strict=True):
                load[column] += count * (min(end, column + 1) - max(start, column))
    top = len(_LOADS) - 1
    return [
        Text("".join(_LOADS[min(max(round(top * busy / len(cores)), busy > 0), top)] for busy in load), "cyan")
        for load, cores in zip(loads, groups, strict=True)
    ]
