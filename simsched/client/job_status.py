"""What clients see of a job, and when it may be retried, whether one daemon runs it or a cluster does."""

from collections.abc import Iterable

from msgspec import Struct

BEGUN = ("running", "suspended")
UNFINISHED = ("queued", *BEGUN)
FAILURES = ("failed", "interrupted")
CANCELLED, FAIL_FAST = "it was cancelled", "another job failed, under --fail-fast"  # a job's reasons


class JobStatus(Struct):
    """Times are in seconds from the batch's start."""

    id: str
    state: str = "queued"
    exit_code: int | None = None
    reason: str | None = None
    attempts: int = 0
    start: float | None = None
    end: float | None = None
    cpus: list[int] = []


SHOWN_FIELDS = JobStatus.__struct_fields__


def may_retry(state: str, reason: str | None, cancelled: bool, earlier: Iterable[str]) -> bool:
    """`earlier` has the states of the jobs that it comes after."""
    wanted = state in (*FAILURES, "skipped") or (state == "cancelled" and (cancelled or reason == FAIL_FAST))
    return wanted and all(own in ("done", *UNFINISHED) for own in earlier)


def nothing_to_retry(batch: int | str, has_cancelled: bool) -> str:
    hint = "; --cancelled retries the cancelled ones" if has_cancelled else ""
    return f"batch {batch} has no failed, interrupted or skipped job to retry{hint}"
