"""HiGHS, the linear and mixed integer solver. Loading it takes a moment, so import this module late."""

from typing import Any

import highspy

PRIMAL_SIMPLEX = 4  # the `simplex_strategy` for column generation, where a new column leaves the basis feasible


def quiet_highs(**options: object) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs
