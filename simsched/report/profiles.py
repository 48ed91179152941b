"""A machine's profile and its check-up, for the terminal and as pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from simsched.hardware.sysfs import cpu_list
from simsched.profiling.bus_fit import fit_scaling
from simsched.profiling.kernels import working_bytes
from simsched.profiling.profile import Point, Profile
from simsched.report.wording import counted, number, percent, plain

if TYPE_CHECKING:
    from simsched.profiling.checkup import Finding


def show_findings(findings: Sequence["Finding"], console: Console) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for finding in findings:
        text = Text(plain(finding.found))
        if finding.advice:
            text.append(f"\n→ {finding.advice}", "dim" if finding.ok else "")
        table.add_row(finding.name, Text("ok", "green") if finding.ok else Text("no", "yellow"), text)
    console.print(table)


def show_profile(profile: Profile, console: Console) -> None:
    console.print(Text(_summary(profile), "bold"))
    console.print("buses, as CPU ids: " + " | ".join(map(cpu_list, profile.buses)))
    if profile.scaling:
        rates = (
            f"{sample.gigabytes_per_second * len(sample.cpus):.1f} on CPU {cpu_list(sample.cpus)}"
            for sample in profile.scaling
        )
        console.print(f"streaming, in GB/s: {'; '.join(rates)}")
    if power := profile.power:
        console.print(f"power, fitted to RAPL: {power.idle:.1f} W + {power.core:.2f} W a core × speed^{power.alpha:g}")
    if profile.speeds:
        console.print(f"speeds: {profile.speeds.min:.2f} to {profile.speeds.max:g}")
    table = Table("kernel", box=None, pad_edge=False, header_style="bold")
    for heading in ("size", "data", "one pass", "spread", f"{profile.copies} at once", "bus"):
        table.add_column(heading, justify="right")
    for kernel, curve in profile.kernels.items():
        for point in curve.points:
            table.add_row(plain(kernel) if point is curve.points[0] else "", *_cells(kernel, point))
    console.print()
    console.print(table)
    console.print("A bus demand of 0 means that no slowdown stood out from the noise.", style="dim")


def draw_profile(profile: Profile, path: Path) -> None:
    from simsched.report.pictures import Lines, write_pictures

    def by_size(value: str) -> dict[str, list[tuple[float, float]]]:
        return {
            kernel: [(working_bytes(kernel, point.size) / (1 << 20), getattr(point, value)) for point in curve.points]
            for kernel, curve in profile.kernels.items()
        }

    size, unseen = "data held (MB)", "0 where no slowdown stood out from the noise."
    pictures = [
        Lines("Time of one pass", size, "seconds", by_size("seconds"), log_x=True, log_y=True),
        Lines(f"Slowdown with {profile.copies} copies at once", size, "factor", by_size("slowdown"), log_x=True),
        Lines("Bus demand", size, "percent of one bus", by_size("bus"), note=unseen, log_x=True),
    ]
    if profile.scaling:
        counts = [len(sample.cpus) for sample in profile.scaling]
        rates = {
            "measured": [sample.gigabytes_per_second for sample in profile.scaling],
            "fitted": list(fit_scaling(profile.scaling, profile.buses).rates),
        }
        series = {
            name: sorted((float(count), count * rate) for count, rate in zip(counts, own, strict=True))
            for name, own in rates.items()
        }
        series["fitted"].insert(0, (0, 0))
        title = "Memory bandwidth"
        pictures.append(Lines(title, "streaming cores", "GB/s", series, dashed=("fitted",), scattered=("measured",)))
    write_pictures(path, "Machine profile", _summary(profile), pictures)


def _summary(profile: Profile) -> str:
    cores, buses = counted(sum(map(len, profile.buses)), "core"), counted(len(profile.buses), "bus", "buses")
    return plain(f"{profile.processor}: {cores} on {buses}, measured on {profile.measured} with {profile.library}")


def _cells(kernel: str, point: Point) -> list[str]:
    kilobytes = working_bytes(kernel, point.size) / 1024
    return [
        f"{point.size:,}",
        f"{kilobytes:.0f} KB" if kilobytes < 1000 else f"{kilobytes / 1024:.0f} MB",
        f"{number(point.seconds * 1e3)} ms",
        percent(point.spread),
        f"{point.slowdown:.2f}×" if point.slowdown != 1 else "",
        f"{point.bus:.0f}",
    ]
