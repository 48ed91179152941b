"""The built-in jobs: the process that runs one, and what it holds and divides among its threads."""

import math
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the job's own process imports this module, and its start-up is part of its time
    from simsched.model import Job

DOUBLE = 8
# A thread's share must take long enough to hide the hand-over of the interpreter's lock between passes.
LEAST_SHARE = 1 << 18


def kernel_command(job: "Job") -> list[str]:
    """The arguments that run a kernel job. It uses one thread for each CPU that it is pinned to when it starts."""
    assert job.kernel is not None and job.size is not None
    return runner_command(job.kernel, job.size, job.repeat)


def runner_command(kernel: str, size: int, repeat: int) -> list[str]:
    # -P keeps files in the job's directory from standing in for the modules that it imports.
    return [sys.executable, "-P", "-m", "simsched.profiling.runner", kernel, str(size), str(repeat)]


def working_bytes(kernel: str, size: int) -> int:
    """`size` is a vector's length or, for qr, the order of a square matrix, which is held twice."""
    return DOUBLE * {"asum": size, "qr": 2 * size * size}.get(kernel, 2 * size)


def size_filling(kernel: str, working_set: int) -> int:
    """The size at which the kernel holds about so many bytes."""
    size = working_set // working_bytes(kernel, 1)
    return max(math.isqrt(size) if kernel == "qr" else size, 1)


def vector_threads(size: int, width: int) -> int:
    return max(min(width, size // LEAST_SHARE), 1)
