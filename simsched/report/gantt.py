"""The Gantt chart of a page: a row for each core, grouped by bus."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from bokeh.models import BoxAnnotation, ColumnDataSource, CustomJSHover, FixedTicker, Range1d
from bokeh.plotting import figure

from simsched.formats.plan_tables import intervals, runs
from simsched.model import Host, Piece, Scenario
from simsched.model.timeline import Timeline
from simsched.report import wording
from simsched.report.page import FONT, INK, add_hover, chart

SLOWED, FOUND = "#f4a640", "#d6247a"
SHADES = ("#dcebf7", "#bcd9f0", "#9ac4e6", "#76addb", "#5497d0")  # from the slowest speed to the fastest
MOST_BANDS = 30_000
_EDGES = ("left", "right", "top", "bottom")
_TOOLTIP = """<div style="max-width: 420px; overflow-wrap: anywhere"><b>@job{names}</b>
<div style="white-space: pre-line">@piece{details}</div><code>@job{commands}</code></div>"""


def shade(speed: float, slowest: float, fastest: float) -> str:
    return SHADES[round((len(SHADES) - 1) * (speed - slowest) / (fastest - slowest)) if fastest > slowest else 2]


def gantt(name: str, scenario: Scenario, pieces: Sequence[Piece], line: Timeline | None, **options: Any) -> figure:
    """`line` gives the paces; an observed run has none. The page's script finds the chart's parts by `name`."""
    host = scenario.host
    row_of = {core: row for row, core in enumerate(core for cores in host.bus_cores for core in cores)}
    height = max(min(30 * host.cores, 480), 120)
    rows = Range1d(host.cores, 0, bounds=(0, host.cores), reset_start=host.cores, reset_end=0)
    plot = chart(height, y_label=name, y_range=rows, name=name, **options)
    _label_rows(plot, host, [*row_of], height)
    inset = 0.06 if host.cores <= 64 else 0.0
    blocks = [[(first + inset, last + 1 - inset) for first, last in runs(row_of[c] for c in p.cores)] for p in pieces]
    speeds = [piece.speed for piece in pieces]
    slowest, fastest = min(speeds), max(speeds)
    cells = [
        (piece.start, piece.end, top, bottom, index, scenario.index[piece.job], piece.speed)
        for index, piece in enumerate(pieces)
        for top, bottom in blocks[index]
    ]
    bars = _source((*_EDGES, "piece", "job", "speed"), cells, name=f"{name}-bars")
    colour: Any = SHADES[2]
    if fastest > slowest:
        bars.data["colour"], colour = [shade(cell[-1], slowest, fastest) for cell in cells], "colour"
    edges: dict[str, Any] = dict(zip(_EDGES, _EDGES, strict=True))
    layer = edges | {"tags": ["layer"], "visible": False}  # the script shows either the layers or a picture of them
    plot.quad(**layer, source=bars, fill_color=colour, line_color="#5e8fb8", line_width=1)
    if line:
        bands = _source(_EDGES, [*_bands(line, blocks)])
        plot.quad(**layer, source=bands, fill_color=SLOWED, line_color=None)
    found = _source(_EDGES, [], name=f"{name}-found")
    plot.quad(**layer, source=found, fill_color=FOUND, fill_alpha=0.4, line_color=FOUND, line_width=2)
    blank = ColumnDataSource({"image": [np.zeros((1, 1), np.uint32)], "x": [0], "y": [0], "dw": [1], "dh": [1]})
    plot.image_rgba("image", "x", "y", "dw", "dh", source=blank, name=f"{name}-picture", visible=False)
    drawn = plot.quad(**edges, source=bars, fill_color=None, line_color=None)
    labels = ColumnDataSource({"x": [], "y": [], "text": []}, name=f"{name}-labels")
    style: dict[str, Any] = {"text_font": {"value": FONT}, "text_font_size": "11px", "text_baseline": "middle"}
    plot.text("x", "y", "text", source=labels, x_offset=4, text_color=INK, **style)
    details = [_details(scenario, piece, line, index) for index, piece in enumerate(pieces)]
    formatters = {
        "@job": CustomJSHover(code="return jobs[format][value]"),
        "@piece": CustomJSHover(args={"details": details}, code="return details[value]"),
    }
    add_hover(plot, [drawn], _TOOLTIP, formatters=formatters, point_policy="follow_mouse")
    return plot


def _source(keys: Sequence[str], rows: Sequence[tuple[float, ...]], **options: Any) -> ColumnDataSource:
    columns = np.array(rows, dtype=float).reshape(-1, len(keys)).T
    kinds = {"piece": np.int32, "job": np.int32, "left": np.float64, "right": np.float64}
    data = {key: column.astype(kinds.get(key, np.float32)) for key, column in zip(keys, columns, strict=True)}
    return ColumnDataSource(data, **options)


def _label_rows(plot: figure, host: Host, cores: Sequence[int], height: int) -> None:
    every, buses = 1, len(host.bus_cores)
    while height * every / host.cores < 24:
        every *= 2
    labels, first = {row + 0.5: f"core {cores[row]}" for row in range(0, host.cores, every)}, 0
    for bus, own in enumerate(host.bus_cores if 1 < buses <= 64 else ()):
        if top := next((row + 0.5 for row in range(first, first + len(own)) if row + 0.5 in labels), None):
            labels[top] = f"bus {bus} · {labels[top]}"
        if bus % 2:
            plot.add_layout(
                BoxAnnotation(
                    top=first + len(own),
                    bottom=first,
                    fill_color="#dfe4ea",
                    fill_alpha=0.6,
                    line_color=None,
                    level="underlay",
                )
            )
        if bus:
            plot.hspan([first], line_color=INK, level="annotation")
        first += len(own)
    plot.yaxis.ticker, plot.yaxis.major_label_overrides = FixedTicker(ticks=[*labels]), labels
    plot.ygrid.visible = False


def _bands(line: Timeline, blocks: Sequence[Sequence[tuple[float, float]]]) -> Iterator[tuple[float, ...]]:
    """Where a job is slowed, a band covers as much of its bar's height as it loses of its pace."""
    most = max(MOST_BANDS // sum(map(len, blocks)), 1)
    for index, (first, last) in enumerate(line.spans):
        if not line.demands[index] or (lost := 1 - line.paces(index)).max(initial=0) < 0.005:
            continue
        times = line.times[first : last + 1]
        cuts = np.flatnonzero(np.diff(lost.round(2), prepend=-1, append=-1))
        if len(cuts) > most + 1:
            cuts = cuts[np.linspace(0, len(cuts) - 1, most + 1).astype(int)]
        means = np.add.reduceat(lost * np.diff(times), cuts[:-1]) / np.diff(times[cuts])
        for start, end, share in zip(times[cuts[:-1]], times[cuts[1:]], means, strict=True):
            if share >= 0.005:
                yield from ((start, end, bottom - share * (bottom - top), bottom) for top, bottom in blocks[index])


def _details(scenario: Scenario, piece: Piece, line: Timeline | None, index: int) -> str:
    seconds, job = piece.end - piece.start, scenario.job(piece.job)
    lines = [
        f"{wording.duration(seconds)}, from {wording.moment(piece.start)} to {wording.moment(piece.end)}",
        f"core{'s' * (len(piece.cores) > 1)} {intervals(piece.cores)[:80]} at speed {wording.number(piece.speed)}",
    ]
    if line and line.demands[index] and seconds > 0:
        first, last = line.spans[index]
        lost = seconds - float(line.paces(index) @ np.diff(line.times[first : last + 1]))
        slowed = f", and loses {wording.duration(lost)} waiting for it" if lost > 1e-3 * seconds else ""
        lines.append(f"asks for {wording.number(sum(own for _, own in line.demands[index]))}% of a bus{slowed}")
    if piece.work is not None:
        lines.append(f"does {wording.percent(piece.work)} of the job")
    if piece.mode is not None:
        lines.append(f"mode {piece.mode}")
    if job.due is not None:
        lines.append(f"due at {wording.moment(job.due)}{', late' * (piece.end > job.due * (1 + 1e-9))}")
    return "\n".join(lines)
