"""The built-in jobs: what each holds and divides among its threads."""

import math

DOUBLE = 8
STREAM = "axpy"  # the kernel that others are measured beside; past the caches its pressure is 1
MOVED_BYTES = {"asum": DOUBLE, "copy": 2 * DOUBLE, "axpy": 3 * DOUBLE}  # read and written for each element
# A thread's share must take long enough to hide the hand-over of the interpreter's lock between passes.
LEAST_SHARE = 1 << 18


def working_bytes(kernel: str, size: int) -> int:
    """`size` is a vector's length or, for qr, the order of a square matrix, which is held twice."""
    return DOUBLE * {"asum": size, "qr": 2 * size * size}.get(kernel, 2 * size)


def size_filling(kernel: str, working_set: int) -> int:
    """The size at which the kernel holds about so many bytes."""
    size = working_set // working_bytes(kernel, 1)
    return max(math.isqrt(size) if kernel == "qr" else size, 1)


def vector_threads(size: int, width: int) -> int:
    return max(min(width, size // LEAST_SHARE), 1)
