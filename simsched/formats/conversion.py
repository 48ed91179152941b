"""Any file as a scenario's document. What the file leaves to the machine stays left to it."""

from pathlib import Path
from typing import Any

from simsched.formats.machine import Estimate, Machine
from simsched.formats.reading import read_scenario
from simsched.formats.scenario_document import to_document
from simsched.model import Host, Job


class _Unstated(float):
    """A stand-in for a time, which is not written out."""


class _Reticent:
    """A machine that keeps its own measurements out of the scenario. Those of a profile that the file names go in."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self._named = machine, False
        self.local: Host | None = None

    def host(self, name: str | None, relative_to: Path) -> Host:
        host = self._machine.host(name, relative_to)
        self._named, self.local = name is not None, None if name else host
        return host

    def estimate(self, job: Job) -> Estimate:
        return self._machine.estimate(job) if self._named and job.kernel else Estimate(_Unstated(1.0))


def convert(source: str | Path, machine: Machine, **options: Any) -> dict[str, Any]:
    """`options` are those of `read_scenario`."""
    reticent = _Reticent(machine)
    scenario = read_scenario(source, machine=reticent, **options)
    document = to_document(scenario)
    if scenario.host is reticent.local and not options.get("cores"):
        del document["host"]
    for entry in document["jobs"]:
        for owner in (entry, *entry.get("modes", ())):
            if isinstance(owner.get("time"), _Unstated):
                del owner["time"]
    return document
