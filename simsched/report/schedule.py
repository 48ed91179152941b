"""The charts that share a page's time axis: the Gantt charts, the demand on each bus, and the power."""

from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, HoverTool, Range1d
from bokeh.plotting import figure

from simsched.formats.timeline import Timeline
from simsched.model import BUS_CAPACITY, Plan, Scenario
from simsched.report import wording
from simsched.report.gantt import SHADES, SLOWED, gantt, shade
from simsched.report.page import BLUE, INK, chart

MOST_BUS_CHARTS = 4
_MARGIN = 130  # pixels to the left of every chart, so that their time axes line up


def schedule(scenario: Scenario, plan: Plan, run: Plan | None, line: Timeline) -> Any:
    end = max(plan.makespan, run.makespan if run else 0) * 1.005
    time = Range1d(0, end, bounds=(0, end), min_interval=end * 1e-10)
    shared = {"x_range": time, "min_border_left": _MARGIN, "min_border_right": 40, "min_border_top": 4}
    shared |= {"tools": "xpan,xwheel_zoom", "active_scroll": "xwheel_zoom", "toolbar_location": None}
    boxed = shared | {"tools": "pan,xwheel_zoom,box_zoom,reset", "toolbar_location": "right"}
    plots = [gantt("planned", scenario, plan.pieces, line, **boxed)]
    if run and run.pieces:
        plots.append(gantt("actual", scenario, run.pieces, None, **boxed))
    if scenario.deadline and scenario.deadline <= end:
        plots[0].vspan([scenario.deadline], line_color=INK, line_dash="dashed")
    for label, asked in _bus_demands(line):
        plots.append(_meter(label, "% asked of the bus", line.times, asked, BUS_CAPACITY, shared))
    plots.append(_meter("power, W", " W", line.times, line.power(scenario, plan.pieces), None, shared))
    unit, seconds = next(
        (own for own in (("days", 86400), ("hours", 3600), ("minutes", 60)) if end > 10 * own[1]), ("seconds", 1)
    )
    for plot in plots:
        plot.xaxis.visible = plot is plots[-1] or plot is plots[0]
        plot.xaxis.ticker.mantissas = [1, 2, 5, 10] if seconds == 1 else _mantissas(seconds)
        plot.xaxis.formatter = CustomJSTickFormatter(code=f"return String(+(tick / {seconds}).toPrecision(10))")
    plots[-1].xaxis.axis_label = unit
    return column(*plots, sizing_mode="stretch_width")


def colour_key(plan: Plan, line: Timeline) -> list[tuple[str, str]]:
    speeds = sorted({piece.speed for piece in plan.pieces})
    shown = speeds if len(speeds) <= len(SHADES) else np.linspace(speeds[0], speeds[-1], len(SHADES)).tolist()
    key = [(shade(speed, speeds[0], speeds[-1]), f"speed {wording.number(speed)}") for speed in shown]
    return key + [(SLOWED, "share of the pace lost to a full bus")] * bool(np.isfinite(line.levels).any())


def _mantissas(seconds: int) -> list[float]:
    """Ticks are placed in seconds; these make them round in the axis's unit."""
    return sorted(step * seconds / 10 ** int(np.log10(step * seconds)) for step in (1, 2, 5))


def _bus_demands(line: Timeline) -> list[tuple[str, np.ndarray]]:
    if not line.asked.any():
        return []
    if len(line.asked) > MOST_BUS_CHARTS:
        return [("fullest bus, %", line.asked.max(axis=0)), ("mean bus, %", line.asked.mean(axis=0))]
    return [(f"bus {bus}, %" if len(line.asked) > 1 else "bus, %", asked) for bus, asked in enumerate(line.asked)]


def _meter(
    label: str, unit: str, times: np.ndarray, values: np.ndarray, capacity: float | None, shared: dict[str, Any]
) -> figure:
    """A quantity as a filled step curve, with what exceeds the capacity in the colour of slowed jobs."""
    plot = chart(80, y_label=label, y_range=Range1d(0, 1.12 * max(values.max(), capacity or 0) or 1), **shared)
    plot.yaxis.ticker.desired_num_ticks = 3
    changes = np.append(np.flatnonzero(np.diff(values[:-1], prepend=np.inf)), len(values) - 1)
    steps = ColumnDataSource({"left": times[changes[:-1]], "right": times[changes[1:]], "value": values[changes[:-1]]})
    corners, heights = np.repeat(times[changes], 2)[1:-1], np.repeat(values[changes[:-1]], 2).astype(np.float32)
    plot.varea(corners, 0, heights, color=SLOWED if capacity else BLUE, alpha=1 if capacity else 0.55)
    if capacity:
        plot.varea(corners, 0, np.minimum(heights, capacity), color=SHADES[2])
        plot.hspan([capacity], line_color=INK, line_dash="dashed")
    hovered = plot.quad("left", "right", plot.y_range.end, 0, source=steps, fill_color=None, line_color=None)
    plot.add_tools(HoverTool(renderers=[hovered], tooltips=f"@value{{0,0.[00]}}{unit}", point_policy="follow_mouse"))
    return plot
