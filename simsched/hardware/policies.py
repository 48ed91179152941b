"""cpufreq policies, and the files that hold their settings. Frequencies are in kHz."""

from dataclasses import dataclass
from pathlib import Path

from simsched.hardware.sysfs import CPUS, ROOT, read_cpus, read_number, read_text
from simsched.model import SimschedError
from simsched.system_errors import cause_of

GOVERNOR = "scaling_governor"
SETSPEED = "scaling_setspeed"
MIN = "scaling_min_freq"
MAX = "scaling_max_freq"

STEP_TOLERANCE = 1e-4  # a speed is rounded, so the step that it stands for may lie this much below it


@dataclass(frozen=True)
class Policy:
    """CPUs that share one frequency."""

    folder: Path
    cpus: tuple[int, ...]
    driver: str
    lowest: int
    nominal: int
    steps: tuple[int, ...]  # ascending; empty where the driver takes any frequency
    userspace: bool  # it offers the governor that `scaling_setspeed` needs; the active pstate drivers do not

    def frequency(self, speed: float) -> int:
        """The lowest frequency that gives at least this speed, so that no job takes longer than planned."""
        wanted = min(max(round(speed * self.nominal), self.lowest), self.nominal)
        return next((step for step in self.steps if step >= wanted * (1 - STEP_TOLERANCE)), wanted)


def read_policies(root: Path = ROOT) -> list[Policy]:
    policies = []
    for folder in sorted((root / CPUS / "cpufreq").glob("policy[0-9]*")):
        cpus = read_cpus(folder / "affected_cpus")
        lowest = read_number(folder / MIN)
        nominal = read_number(folder / MAX)
        if cpus and lowest and nominal:  # a policy whose CPUs are all offline cannot be read
            listed = (read_text(folder / "scaling_available_frequencies") or "").split()
            steps = tuple(sorted(int(step) for step in listed if step.isdigit() and lowest <= int(step) <= nominal))
            userspace = "userspace" in (read_text(folder / "scaling_available_governors") or "").split()
            driver = read_text(folder / "scaling_driver") or "unknown"
            policies.append(Policy(folder, cpus, driver, lowest, nominal, steps, userspace))
    return policies


def put_back(folder: Path, settings: dict[str, str]) -> None:
    if MIN in settings:
        write_limits(folder, int(settings[MIN]), int(settings[MAX]))
    for name in (GOVERNOR, SETSPEED):
        if name in settings:
            write_setting(folder / name, settings[name])


def write_limits(folder: Path, lowest: int, highest: int) -> None:
    """Older kernels refuse a minimum above the maximum, even between two writes."""
    writes = [(MIN, lowest), (MAX, highest)]
    if lowest > (read_number(folder / MAX) or 0):
        writes.reverse()
    for name, value in writes:
        write_setting(folder / name, value)


def write_setting(path: Path, value: object) -> None:
    try:
        path.write_text(f"{value}\n")
    except OSError as error:
        raise SimschedError(f"cannot write {value} to {path}: {cause_of(error)}") from None
