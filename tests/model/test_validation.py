from dataclasses import replace

import pytest

from simsched.model import Host, Job, Piece, Speeds
from simsched.model.validation import judge
from support.scenarios import scenario_of

SCENARIO = scenario_of(
    Host(3, memory=10, speeds=Speeds.of([1, 2])),
    Job("a", 2, memory=6),
    Job("b", 3, after=("a",), pin=(1,)),
    Job("c", 4, release=1, memory=6, bus=60),
    Job("d", 1, bus=60),
    setups={"a": {"d": 5}},
)
VALID = {
    "a": Piece("a", 0, 2, (0,)),
    "b": Piece("b", 2, 5, (1,)),
    "c": Piece("c", 2, 6, (2,)),
    "d": Piece("d", 7, 8, (0,)),
}


def test_a_valid_plan_has_its_figures():
    verdict = judge(SCENARIO, list(VALID.values()))
    assert verdict.valid
    assert verdict.figures == pytest.approx((8, 8, 2 + 3 + 4 + 1))


@pytest.mark.parametrize(
    ("pieces", "fault"),
    [
        ([Piece("b", 1, 4, (1,))], "starts before 'a' ends"),
        ([Piece("b", 2, 5, (0,))], "may not run on cores [0]"),
        ([Piece("b", 2, 4, (1,))], "do 0.6666667 of its work"),
        ([Piece("b", 2, 4, (1,), 1.5)], "speed 1.5"),
        ([Piece("b", 2, 3, (1,)), Piece("b", 3, 5, (1,))], "is cut"),
        ([Piece("c", 0.5, 4.5, (2,))], "before its release"),
        ([Piece("c", 1, 5, (2,))], "hold 12 MB"),
        ([Piece("d", 6, 7, (0,))], "any setup are over"),
        ([Piece("d", 5, 6, (1,))], "do 0.8333333 of its work"),  # it gets 50 of its 60
        ([Piece("d", 7, 8, (3,))], "not distinct cores of the host"),
        ([Piece("e", 7, 8, (1,))], "not in the scenario"),
    ],
)
def test_each_broken_rule_is_found(pieces, fault):
    others = [piece for piece in VALID.values() if piece.job != pieces[0].job]
    assert any(fault in found for found in judge(SCENARIO, others + pieces).faults)


def test_limits_are_told_apart_from_rules():
    verdict = judge(replace(SCENARIO, deadline=7.9, energy_budget=9.9), list(VALID.values()))
    assert not verdict.faults
    assert len(verdict.breaches) == 2
