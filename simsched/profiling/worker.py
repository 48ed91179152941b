"""A pinned process that runs kernels on request: `python -m simsched.profiling.worker CPU...`.

It answers each line of its input with a line of JSON, and ends with its input, so it never outlives its parent.
"""

import json
import os
import select
import sys
import time

from simsched.profiling.blas import Library
from simsched.profiling.workloads import WORKLOADS, Workload


def _answer(value: object) -> None:
    print(json.dumps(value), flush=True)


def serve(cpus: list[int]) -> None:
    os.sched_setaffinity(0, cpus)
    library = Library(len(cpus))
    # A thread's CPU time includes its waits for memory, and leaves out the turns of other processes on its CPU.
    clock = time.thread_time if len(cpus) == 1 else time.perf_counter
    requests = os.fdopen(0, "rb", buffering=0)
    workload: Workload | None = None
    _answer(library.name)
    for line in requests:
        verb, *words = line.decode().split()
        if verb == "load":
            workload = None  # frees the old data first
            workload = WORKLOADS[words[0]](library, int(words[1]))
            _answer(None)
            continue
        assert workload is not None
        began = clock()
        passes = 0
        if verb == "time":
            passes = int(words[0])
            for _ in range(passes):
                workload.step()
        else:  # `stream`, until the next line
            _answer(None)
            while not passes or not select.select([requests], [], [], 0)[0]:
                workload.step()
                passes += 1
            if not requests.readline():
                return
        _answer((clock() - began) / passes)


if __name__ == "__main__":
    try:
        serve([int(cpu) for cpu in sys.argv[1:]])
    except (MemoryError, OSError) as error:
        sys.exit(str(error) or "out of memory")
