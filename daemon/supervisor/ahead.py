"""Short jobs that the daemon has sent ahead. Each starts in the place of one that ends, without a round trip."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from msgspec.structs import asdict, replace

from .messages import AheadOrder, LaunchCommand, LaunchRecord, StartOrder


class Followers:
    """The jobs that were sent ahead and have not started. They all belong to one batch."""

    def __init__(self) -> None:
        self._jobs: deque[LaunchCommand] = deque()
        self._terms: AheadOrder | None = None
        self._is_held = False  # a job has failed, and the daemon must see that before another starts

    def __bool__(self) -> bool:
        return bool(self._jobs) and not self._is_held

    def add(self, order: AheadOrder, records: Iterable[LaunchRecord[Any]]) -> None:
        """Queue the order's jobs. `records` has every end that the daemon may not have known when it sent them."""
        self._terms = order
        self._is_held = self._is_held and bool(self._jobs)
        self._jobs += order.jobs
        if order.stops_at_failure:
            for record in records:
                self.note_end(record)

    def clear(self) -> None:
        self._jobs.clear()
        self._terms = None
        self._is_held = False

    def note_end(self, record: LaunchRecord[Any]) -> None:
        terms = self._terms
        if terms and terms.stops_at_failure and record.origin == terms.origin and (record.status or record.cause):
            self._is_held = True

    def follower(self, ended: StartOrder, record: LaunchRecord[Any], running: int) -> StartOrder | None:
        """Take the next job, with the CPUs, slot, directory and limits of the launch that has ended.

        `running` counts the launches that go on.
        """
        self.note_end(record)
        terms = self._terms
        if not (terms and self and ended.origin == terms.origin and running < terms.slots):
            return None
        job = self._jobs.popleft()
        return replace(ended, **asdict(job) | {"env": ended.env | job.env, "base": None})
