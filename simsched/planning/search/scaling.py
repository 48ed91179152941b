"""Changing all of a candidate's speeds together, so that it just keeps the limit that binds."""

import math

import numpy as np

from simsched.model import Scenario
from simsched.planning.engine.candidate import Candidate, express_all
from simsched.planning.engine.decoder import decode
from simsched.planning.engine.problem import ENERGY, Problem
from simsched.planning.engine.state import new_state


def scaled_to_limit(scenario: Scenario, problem: Problem, candidate: Candidate) -> Candidate:
    """For a range of speeds: as fast as the budget allows or, to save energy, as slow as the deadline allows."""
    speeds, saving = scenario.host.speeds, problem.combine == ENERGY
    limit = scenario.deadline if saving else scenario.energy_budget
    if speeds.levels or limit is None:
        return candidate
    state, scaled = new_state(problem), candidate.copy()

    def overrun(bolder: float) -> float:
        """The logarithm of use over limit, which grows about linearly with that of the change."""
        factor = math.exp(-bolder if saving else bolder)
        scaled.genes["speed"] = np.clip(candidate.genes["speed"] * factor, speeds.min, speeds.max)
        express_all(problem, scaled)
        if not saving and not problem.idle_watts:
            return math.log(max(scaled.totals[0]["joules"], 1e-300) / limit)
        decode(problem, state, scaled, 0, math.inf, 0, False)
        return math.log(state.run[0]["makespan" if saving else "energy"] / limit)

    bolder, slope, over = 0.0, 1.0 if saving else problem.alpha - 1, overrun(0.0)
    for _ in range(8):  # the secant method, aimed just inside the limit
        if -1e-9 < over <= 0:
            break
        step = min(max(-(over + 2e-10) / slope, -1.0), 1.0)
        bolder, before, over = bolder + step, over, overrun(bolder + step)
        slope = max((over - before) / step, 0.05)
    return scaled
