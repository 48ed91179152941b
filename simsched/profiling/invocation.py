"""How a job is started on so many cores: the same when it is measured as when it is dispatched."""

import re

from simsched.model import Job
from simsched.profiling.kernels import kernel_command

SHELL = "/bin/sh"
WIDTH_PLACEHOLDER = re.compile(r"(?<!\$)\{cores\}")  # ${cores} is the shell's
WIDTH_VARIABLES = (
    "SIMSCHED_CORES",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "JULIA_NUM_THREADS",
    "GOMAXPROCS",
    "POLARS_MAX_THREADS",
)


def arguments(job: Job, width: int) -> list[str]:
    if job.run is None:
        return kernel_command(job)
    words = (SHELL, "-c", job.run) if isinstance(job.run, str) else job.run
    return [WIDTH_PLACEHOLDER.sub(str(width), word) for word in words]


def width_variables(width: int) -> dict[str, str]:
    """They override the submitter's variables, and the job's own `env` overrides them."""
    return dict.fromkeys(WIDTH_VARIABLES, str(width))
