"""The charts that share a page's time axis: the Gantt charts, the demand on each bus, and the power."""

from typing import Any, NamedTuple

import numpy as np
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, Range1d
from bokeh.plotting import figure

from simsched.formats.plan_rows import busy_cores
from simsched.model import Plan, Scenario
from simsched.model.bus import equal_share
from simsched.model.timeline import Timeline
from simsched.report import wording
from simsched.report.gantt import SHADES, SLOWED, gantt, shade
from simsched.report.page import INK, add_hover, chart

MOST_BUS_CHARTS = 4
_DEEPEST_ZOOM = 10**10
_TIME_UNITS = {"days": 86400, "hours": 3600, "minutes": 60}
_MARGIN = 130  # pixels to the left of every chart, so that their time axes line up


class StepCurve(NamedTuple):
    """Each value holds from its time to the next. The page's script draws the part that is in view."""

    label: str
    unit: str
    times: list[float]
    values: list[float]
    capacity: float | None


def meters(scenario: Scenario, plan: Plan, line: Timeline) -> list[StepCurve]:
    def meter(label: str, unit: str, values: np.ndarray, capacity: float | None) -> StepCurve:
        changes = np.flatnonzero(np.diff(values[:-1], prepend=np.inf))
        times = [*line.times[changes].tolist(), float(line.times[-1])]
        return StepCurve(label, unit, times, [float(f"{value:.5g}") for value in values[changes]], capacity)

    power = meter("power, W", " W", line.power(scenario, plan.pieces), None)
    if plan.slots is not None:
        cores = scenario.host.cores
        return [meter("cores in use", " cores in use", line.total(busy_cores(plan)).clip(0, cores), cores), power]
    return [*(meter(label, "% asked of the bus", asked, equal_share(1)) for label, asked in _bus_demands(line)), power]


def schedule(
    scenario: Scenario, plan: Plan, run: Plan | None, line: Timeline, curves: list[StepCurve], label: str
) -> Any:
    end = max(plan.makespan, run.makespan if run else 0) * 1.005
    time = Range1d(0, end, bounds=(0, end), min_interval=end / _DEEPEST_ZOOM)
    shared = {"x_range": time, "min_border_left": _MARGIN, "min_border_right": 40, "min_border_top": 4}
    shared |= {"tools": "xpan,xwheel_zoom", "active_scroll": "xwheel_zoom", "toolbar_location": None}
    boxed = shared | {"tools": "pan,box_zoom,xwheel_zoom", "toolbar_location": "right"}
    plots = [gantt(label, scenario, plan, line, **boxed)]
    if run and run.pieces:
        plots.append(gantt("actual", scenario, run, None, **boxed))
    if scenario.deadline and scenario.deadline <= end:
        plots[0].vspan([scenario.deadline], line_color=INK, line_dash="dashed")
    plots += (_meter(curve, shared) for curve in curves)
    unit = next((name for name, length in _TIME_UNITS.items() if end > 10 * length), "seconds")
    seconds = _TIME_UNITS.get(unit, 1)
    for plot in plots:
        plot.xaxis.visible = plot is plots[-1] or plot is plots[0]
        plot.xaxis.ticker.mantissas = [1, 2, 5, 10] if seconds == 1 else _mantissas(seconds)
        plot.xaxis.formatter = CustomJSTickFormatter(code=f"return String(+(tick / {seconds}).toPrecision(10))")
    plots[-1].xaxis.axis_label = unit
    return column(*plots, sizing_mode="stretch_width")


def colour_key(plan: Plan, line: Timeline) -> list[tuple[str, str]]:
    speeds = sorted({piece.speed for piece in plan.pieces})
    shown = speeds if len(speeds) <= len(SHADES) else np.linspace(speeds[0], speeds[-1], len(SHADES)).tolist()
    key = [(shade(speed, speeds[0], speeds[-1]), f"speed {wording.number(speed)}") for speed in shown if speeds != [1]]
    causes = {
        "a full bus": line.slowed.any(),
        "neighbours' pressure": any(map(line.seconds_lost_to_pressure, range(len(line.loads)))),
    }
    if any(causes.values()):
        key.append((SLOWED, f"share of the pace lost to {' or '.join(name for name in causes if causes[name])}"))
    return key


def _mantissas(seconds: int) -> list[float]:
    """Ticks are placed in seconds; these make them round in the axis's unit."""
    return sorted(step * seconds / 10 ** int(np.log10(step * seconds)) for step in (1, 2, 5))


def _bus_demands(line: Timeline) -> list[tuple[str, np.ndarray]]:
    if not line.asked.any():
        return []
    if len(line.asked) > MOST_BUS_CHARTS:
        return [("fullest bus, %", line.asked.max(axis=0)), ("mean bus, %", line.asked.mean(axis=0))]
    return [(f"bus {bus}, %" if len(line.asked) > 1 else "bus, %", asked) for bus, asked in enumerate(line.asked)]


def _meter(meter: StepCurve, shared: dict[str, Any]) -> figure:
    """A filled curve, with what exceeds the capacity in the colour of slowed jobs."""
    top = 1.12 * max(*meter.values, meter.capacity or 0) or 1
    plot = chart(80, y_label=meter.label, y_range=Range1d(0, top), **shared)
    plot.yaxis.ticker.desired_num_ticks = 2
    plot.grid.visible = False
    source = ColumnDataSource({"x": [], "y": [], "carried": []}, name=meter.label)
    if meter.capacity:
        plot.varea("x", "carried", "y", source=source, color=SLOWED)
        plot.hspan([meter.capacity], line_color=INK, line_dash="dashed", level="annotation")
    plot.varea("x", 0, "carried", source=source, color=SHADES[2 if meter.capacity else 3])
    hovered = plot.line("x", "y", source=source, line_alpha=0)
    tooltip = f"@y{{0,0.[00]}}{meter.unit}"
    add_hover(plot, [hovered], tooltip, mode="vline", line_policy="interp", limit=1)
    return plot
