"""What a batch's jobs state, kept without an object for each job."""

from array import array
from collections import deque
from collections.abc import Iterable
from dataclasses import fields
from operator import attrgetter

from simsched.model import Job
from simsched.model.job import with_valid_values

_OWN_FIELDS = ("id", "run", "time", "after")
_shared_values = attrgetter(*(field.name for field in fields(Job) if field.name not in _OWN_FIELDS))
_COMPARED = 8  # earlier jobs, since a list may alternate between a few sorts of job


class StatedJobs:
    """The jobs by position. Those of a long list differ in few fields, so these have columns and the rest is shared."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.index: dict[str, int] = {}
        self.runs: list[str | tuple[str, ...] | None] = []
        self.seconds = array("d")  # of each job's first shape
        self.terms: list[Job] = []  # for each job, one that equals it but for `id`, `run`, `time` and `after`
        self._after: dict[int, tuple[str, ...]] = {}
        self._recent: deque[tuple[object, Job]] = deque(maxlen=_COMPARED)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, position: int) -> Job:
        terms = self.terms[position]
        time = terms.time if terms.modes else self.seconds[position]
        after = self._after.get(position, ())
        return with_valid_values(terms, id=self.ids[position], run=self.runs[position], time=time, after=after)

    def extend(self, jobs: Iterable[Job]) -> None:
        for position, job in enumerate(jobs, len(self.ids)):
            self.index[job.id] = position
            self.ids.append(job.id)
            self.runs.append(job.run)
            self.seconds.append(job.shape().time if job.modes or job.time is None else job.time)
            self.terms.append(self._terms_like(job))
            if job.after:
                self._after[position] = job.after

    def _terms_like(self, job: Job) -> Job:
        values = _shared_values(job), job.modes and job.time  # a mode without a time takes the job's
        for earlier_values, earlier in self._recent:
            if values == earlier_values:
                return earlier
        self._recent.appendleft((values, job))
        return job
