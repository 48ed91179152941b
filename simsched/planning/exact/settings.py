"""The parameters of `mip`, as `--set` gives them."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from simsched.model import InputError
from simsched.model.checks import check_choice
from simsched.planning.exact.reach import MODELS, SEARCHES

SOLVERS = ("HIGHS", "GUROBI", "CPLEX", "SCIP", "SCIPY")


class MipSettings(NamedTuple):
    formulation: str = "auto"
    solver: str | None = None
    event_points: int | None = None
    write: Path | None = None

    @property
    def formulations(self) -> tuple[str, ...]:
        """Those to choose from, the fastest first. Only a model has a use for a solver or for event points."""
        if self.formulation != "auto":
            return (self.formulation,)
        return MODELS if self.solver or self.event_points else SEARCHES + MODELS


def settings_from(parameters: Mapping[str, object]) -> MipSettings:
    given = {name.replace("-", "_"): str(value) for name, value in parameters.items()}
    for name in given:
        check_choice("a parameter of mip", name, MipSettings._fields)
    formulation = given.get("formulation", "auto")
    solver = given.get("solver")
    points = given.get("event_points")
    check_choice("formulation", formulation, ("auto", *SEARCHES, *MODELS))
    if solver is not None:
        check_choice("solver", solver.upper(), SOLVERS)
    if points is not None and not (points.isdecimal() and len(points) < 7 and int(points) > 0):
        raise InputError(f"event_points must be a whole number from 1 to 999999, not {points!r}")
    if formulation in SEARCHES and (solver or points):
        name = "solver" if solver else "event_points"
        raise InputError(f"the formulation {formulation} takes no {name}; {' and '.join(MODELS)} do")
    path = Path(given["write"]) if "write" in given else None
    if path is not None and path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"write must name a file that ends in .lp or .mps, not {given['write']!r}")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"cannot write the model to {path}: there is no folder {path.parent}")
    return MipSettings(formulation, solver and solver.upper(), int(points) if points else None, path)
