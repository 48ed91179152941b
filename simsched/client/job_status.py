"""What clients see of a job, whether one daemon runs it or a cluster does."""

from msgspec import Struct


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


def nothing_to_retry(batch: int | str, has_cancelled: bool) -> str:
    hint = "; --cancelled retries the cancelled ones" if has_cancelled else ""
    return f"batch {batch} has no failed, interrupted or skipped job to retry{hint}"
