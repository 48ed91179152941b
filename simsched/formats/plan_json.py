"""Plans as JSON."""

import json
from pathlib import Path
from typing import Annotated, Any

import msgspec

from simsched.model import InputError, Piece, Plan

VERSION = 1


class _Piece(msgspec.Struct):
    job: str
    start: float
    end: float
    cores: tuple[int, ...]
    speed: float = 1.0
    mode: int | None = None
    work: Annotated[float, msgspec.Meta(gt=0, le=1.001)] | None = None


class _Version(msgspec.Struct):
    version: int = VERSION


class _Plan(msgspec.Struct):
    """Only the pieces are needed, so that a plan can be written by hand or by another program."""

    pieces: list[_Piece]
    algorithm: str = "given"
    objective: str = "makespan"
    value: float = 0.0
    makespan: float = 0.0
    energy: float = 0.0
    lower_bound: float | None = None
    list_value: float | None = None
    guarantee: str | None = None
    notes: tuple[str, ...] = ()
    evaluations: int = 0


def plan_to_document(plan: Plan) -> dict[str, Any]:
    return {
        "version": VERSION,
        "algorithm": plan.algorithm,
        "objective": plan.objective,
        "value": plan.value,
        "lower_bound": plan.lower_bound,
        "gap": plan.gap,
        "optimal": plan.optimal,
        "makespan": plan.makespan,
        "energy": plan.energy,
        "list_value": plan.list_value,
        "guarantee": plan.guarantee,
        "notes": list(plan.notes),
        "evaluations": plan.evaluations,
        "pieces": [_piece_document(piece) for piece in plan.pieces],
    }


def _piece_document(piece: Piece) -> dict[str, Any]:
    document = {"job": piece.job, "start": piece.start, "end": piece.end, "cores": [*piece.cores], "speed": piece.speed}
    if piece.mode is not None:
        document["mode"] = piece.mode
    if piece.work is not None:
        document["work"] = piece.work
    return document


def plan_from_document(document: object, name: str = "the plan") -> Plan:
    try:
        if (version := msgspec.convert(document, _Version).version) != VERSION:
            raise InputError(f"{name}: it is a version {version} plan, and this simsched reads version {VERSION}")
        stated = msgspec.convert(document, _Plan)
    except msgspec.ValidationError as error:
        raise InputError(f"{name}: not a plan: {error}") from None
    pieces = tuple(Piece(*msgspec.structs.astuple(piece)) for piece in stated.pieces)
    fields: dict[str, Any] = {**msgspec.structs.asdict(stated), "pieces": pieces}
    return Plan(**fields)


def read_plan(path: str | Path) -> Plan:
    try:
        document = json.loads(Path(path).read_bytes())  # from bytes, json detects UTF-16 and byte-order marks
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: not a plan in JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a plan in JSON: {error}") from None
    return plan_from_document(document, str(path))
