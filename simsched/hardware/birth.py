"""Telling a process from a later one that has the same pid."""

from pathlib import Path


def process_birth(pid: int) -> int | None:
    """When it started, in clock ticks since boot; None if it has ended, threads and all."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    if not fields or (fields[0] in b"ZX" and int(fields[17]) <= 1):
        return None
    return int(fields[19])
