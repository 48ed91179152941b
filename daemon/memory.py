"""Giving memory back to the system after a large batch, which glibc does not do by itself."""

import ctypes
import gc

M_ARENA_MAX = -8


def use_one_heap() -> None:
    """Call before any thread starts. The heaps of other threads could not be trimmed."""
    if configure := getattr(ctypes.CDLL(None), "mallopt", None):
        configure(M_ARENA_MAX, 1)


def give_back() -> None:
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
