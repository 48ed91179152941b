"""Solving and writing a program. With no solver named, HiGHS is called directly: only so can Ctrl-C stop it."""

import math
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np

from simsched.model import InputError
from simsched.model.tolerances import ROUNDING, SOLVER_TOLERANCE
from simsched.planning.effort import Effort
from simsched.planning.exact.program import MixedIntegerProgram
from simsched.planning.highs import quiet_highs
from simsched.system_errors import cause_of

GAP = SOLVER_TOLERANCE
FEASIBILITY_TOLERANCE = 1e-8


class SolverAnswer(NamedTuple):
    values: Sequence[float] | None
    bound: float  # infinite if the program has no solution


def solve_with_highs(program: MixedIntegerProgram, effort: Effort) -> SolverAnswer:
    highs = _loaded(program, mip_rel_gap=GAP, mip_abs_gap=GAP, mip_feasibility_tolerance=FEASIBILITY_TOLERANCE)
    highs.setOptionValue("time_limit", effort.seconds_left)
    highs.setOptionValue("random_seed", effort.seed % 2**31)
    if effort.evaluations is not None:
        highs.setOptionValue("mip_max_nodes", min(effort.evaluations, 2**31 - 1))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(effort.over))
    highs.run()
    status = highs.getModelStatus()
    info = highs.getInfo()
    statuses = highspy.HighsModelStatus
    if status == statuses.kInfeasible:
        return SolverAnswer(None, math.inf)
    stopped = status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt, statuses.kSolutionLimit)
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return SolverAnswer(highs.getSolution().col_value if found else None, info.mip_dual_bound if stopped else -math.inf)


def polished(program: MixedIntegerProgram, values: Sequence[float]) -> Sequence[float]:
    """The best times for these decisions. A binary that is almost 0 lets time through its big-M; here it is 0."""
    highs = _loaded(program, primal_feasibility_tolerance=ROUNDING, time_limit=1.0)
    whole = np.flatnonzero(program.integer).astype(np.int32)
    rounded = np.round(np.array(values)[whole])
    highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
    highs.changeColsBounds(len(whole), whole, rounded, rounded)
    highs.changeColBounds(0, -math.inf, math.inf)
    highs.run()
    return highs.getSolution().col_value if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else values


def write(program: MixedIntegerProgram, path: Path) -> None:
    """As LP or MPS, by the file's suffix."""
    try:
        with tempfile.TemporaryDirectory() as folder:  # HiGHS does not say why it cannot write a file
            draft = Path(folder, f"model{path.suffix.lower()}")
            if _loaded(program).writeModel(str(draft)) == highspy.HighsStatus.kError:
                raise InputError(f"HiGHS could not write the model for {path}")
            shutil.copyfile(draft, path)
    except OSError as error:
        raise InputError(f"cannot write the model to {path}: {cause_of(error)}") from None


def _loaded(program: MixedIntegerProgram, **options: object) -> Any:
    model = highspy.HighsLp()
    kinds = highspy.HighsVarType
    model.num_col_ = len(program.names)
    model.num_row_ = len(program.lows)
    model.col_names_ = program.names
    model.row_names_ = program.row_names
    model.col_cost_ = np.eye(1, len(program.names))[0]
    model.col_lower_ = program.least
    model.col_upper_ = program.most
    model.row_lower_ = program.lows
    model.row_upper_ = program.highs
    model.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in program.integer]
    matrix = model.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = list(program.starts)
    matrix.index_ = list(program.columns)
    matrix.value_ = list(program.weights)
    highs = quiet_highs(**options)
    highs.passModel(model)
    return highs
