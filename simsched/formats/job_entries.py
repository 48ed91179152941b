"""The entries under `jobs`, as jobs: arrays are written out, and missing times are filled in."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import median
from typing import Any

from simsched.formats import fields, job_arrays, limits
from simsched.formats.machine import Estimate, Machine
from simsched.model import FieldError, Job, Mode
from simsched.model.job import STAND_IN_SECONDS

NO_TIME = "%s no time and no history; planning with %.3g s until a run shows better"

_log = logging.getLogger("simsched")
_pin = fields.listed(fields.count, "each core of pin")
_arguments = fields.listed(fields.text, "each argument of run")
_MODE_KEYS: dict[str, fields.Converter] = {
    "time": fields.duration,
    "cores": fields.count,
    "pin": _pin,
    "bus": fields.percent,
}

JOB_KEYS: dict[str, fields.Converter] = {
    "id": fields.text,
    **_MODE_KEYS,
    "max_cores": fields.count,
    "malleable": fields.flag,
    "modes": fields.listed(lambda value: Mode(**fields.fields(value, _MODE_KEYS, "a mode")), "each mode"),
    "memory": fields.megabytes,
    "release": fields.duration,
    "due": fields.duration,
    "weight": fields.number,
    "after": fields.listed(fields.text, "each id of after"),
    "family": fields.text,
    "run": lambda value: _arguments(value) if isinstance(value, list | tuple) else fields.text(value),
    "kernel": fields.text,
    "size": fields.count,
    "repeat": fields.count,
    "timeout": fields.duration,
    "retries": fields.count,
    "env": fields.keyed(fields.text, "the variable"),
    "cwd": fields.text,
    "each": job_arrays.items,
    "guessed": fields.flag,
    "shell": fields.text,
    "spread": fields.number,
    "cpu": fields.number,
}


class JobList:
    """The jobs of some entries. The path of an error starts with its entry's position."""

    def __init__(self, entries: Iterable[Any], machine: Machine | None) -> None:
        self.jobs: list[Job] = []
        self.entry_of: list[int] = []
        self._machine = machine
        self._arrays: dict[str, range] = {}
        self._unnamed: list[int] = []
        self._untimed: list[int] = []
        self._repeated = 0
        for position, entry in enumerate(entries):
            try:
                self._add_entry(position, entry)
            except FieldError as error:
                name = entry.get("id") if isinstance(entry, dict) else None
                name = str(name) if isinstance(name, str) and not fields.is_absent(name) else error.job
                raise FieldError(error.cause, (position, *error.path), name or made_up_id(position)) from None
        self._keep_made_up_ids_apart()
        self._expand_after()
        self._guess_times()

    def _add_entry(self, position: int, entry: Any) -> None:
        keys = fields.fields(entry, JOB_KEYS, "a job")
        for key in ("id", "time", "each"):
            if key in entry and key not in keys and entry[key] is not None:
                raise FieldError(f"{key} has no value; leave the key out, or put text in quotes", (key,))
        first = len(self.jobs)
        if "id" not in keys:
            keys["id"] = made_up_id(position)
            if "each" not in keys:
                self._unnamed.append(first)
        for own in self._members(keys) if "each" in keys else (keys,):
            self.jobs.append(self._job(own))
            self.entry_of.append(position)
        if len(self.jobs) > limits.MOST_JOBS:
            raise FieldError(f"there are more than {limits.MOST_JOBS:,} jobs, which is the limit")

    def _members(self, keys: dict[str, Any]) -> Iterator[dict[str, Any]]:
        values, written = keys.pop("each"), repr(keys)
        self._repeated += len(values) * len(written) + written.count(job_arrays.PLACEHOLDER) * sum(map(len, values))
        if self._repeated > limits.MOST_REPEATED:
            raise FieldError(f"the arrays expand to over {limits.MOST_REPEATED // 10**6} MB, which is the limit")
        if keys["id"] in self._arrays:
            raise FieldError("an earlier job has the same id", ("id",))
        if len(set(values)) < len(values):
            raise FieldError("each lists a value twice", ("each",))
        self._arrays[keys["id"]] = range(len(self.jobs), len(self.jobs) + len(values))
        return job_arrays.members(keys, values)

    def _job(self, keys: dict[str, Any]) -> Job:
        timed = "time" in keys or (bool(keys.get("modes")) and all(mode.time for mode in keys["modes"]))
        if not self._machine or not ("run" in keys or "kernel" in keys) or (timed and "bus" in keys):
            return Job(**keys)
        stand_in: dict[str, Any] = {} if timed else {"time": STAND_IN_SECONDS, "guessed": True}
        job = Job(**keys | stand_in)
        if job.modes:
            estimates = [_estimate_of_mode(job, index, self._machine) for index in range(len(job.modes))]
            modes = tuple(_completed(job, *pair, "bus" in keys) for pair in zip(job.modes, estimates, strict=True))
            if "memory" not in keys:
                job = replace(job, memory=max(own.memory or 0.0 for own in estimates))
            known = not timed and all(mode.time for mode in modes)
            job = replace(job, modes=modes, time=None, guessed=False) if known else replace(job, modes=modes)
        else:
            found = {key: value for key, value in self._machine.estimate(job)._asdict().items() if value}
            if found := {key: value for key, value in found.items() if key not in keys}:
                job = replace(job, **found, guessed=job.guessed and "time" not in found)
        if job.guessed and not timed:
            self._untimed.append(len(self.jobs))
        return job

    def _keep_made_up_ids_apart(self) -> None:
        unnamed = set(self._unnamed)
        taken = {job.id for index, job in enumerate(self.jobs) if index not in unnamed} | self._arrays.keys()
        for index in self._unnamed:
            while self.jobs[index].id in taken:
                self.jobs[index] = replace(self.jobs[index], id=f"{self.jobs[index].id}_")

    def _expand_after(self) -> None:
        """An array's id in `after` stands for all its jobs."""
        if not self._arrays:
            return
        arrays = {name: [self.jobs[index].id for index in own] for name, own in self._arrays.items()}
        if sum(len(arrays.get(name, "1")) for job in self.jobs for name in job.after) > limits.MOST_DEPENDENCIES:
            cause = f"there are more than {limits.MOST_DEPENDENCIES:,} dependencies, which is the limit"
            raise FieldError(f"{cause}; put one short job between two large arrays")
        for index, job in enumerate(self.jobs):
            if job.id in arrays:
                raise FieldError("a job array has the same id", (self.entry_of[index], "id"), job.id)
            if not arrays.keys().isdisjoint(job.after):
                self.jobs[index] = replace(job, after=tuple(n for name in job.after for n in arrays.get(name, [name])))

    def _guess_times(self) -> None:
        """A job of which nothing is known is taken to be like the others."""
        if not self._untimed:
            return
        known = [job.time for job in self.jobs if job.time and not job.guessed]
        seconds = median(known) if known else STAND_IN_SECONDS
        if seconds != STAND_IN_SECONDS:
            for index in self._untimed:
                self.jobs[index] = replace(self.jobs[index], time=seconds)
        count = len(self._untimed)
        who = f"job {self.jobs[self._untimed[0]].id!r} has" if count == 1 else f"{count:,} jobs have"
        _log.warning(NO_TIME, who, seconds)


def _estimate_of_mode(job: Job, index: int, machine: Machine) -> Estimate:
    shape, unknown = job.shape(index), job.guessed and job.modes[index].time is None
    return machine.estimate(replace(job, modes=(), pin=None, cores=shape.width, time=shape.time, guessed=unknown))


def _completed(job: Job, mode: Mode, known: Estimate, has_bus: bool) -> Mode:
    time = known.time if job.guessed and mode.time is None else mode.time
    return replace(mode, time=time, bus=mode.bus if has_bus or mode.bus is not None else known.bus)


def made_up_id(position: int) -> str:
    return f"job{position + 1}"
