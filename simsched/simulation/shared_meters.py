"""The power and the energies of a plan whose jobs share the CPUs."""

import math
from dataclasses import fields

from simsched.model import Plan, Scenario
from simsched.model.sweep import sweep
from simsched.simulation.replay import Simulation
from simsched.simulation.series import Series


def metered(scenario: Scenario, plan: Plan) -> Simulation:
    """Each piece draws power for its mean use of the cores. The buses are not simulated."""
    rates = scenario.host.power
    job_energy = dict.fromkeys(scenario.index, 0.0)
    for piece, cpu in zip(plan.pieces, plan.cpu, strict=True):
        job_energy[piece.job] += rates.core * cpu * (piece.end - piece.start)
    power = Series()
    power.record(0.0, rates.idle)
    for period in sweep((piece.start, piece.end) for piece in plan.pieces):
        busy = min(math.fsum(plan.cpu[position] for position in period.running), scenario.host.cores)
        power.record(period.start, rates.idle + rates.core * busy)
    power.close(plan.makespan)
    return Simulation(
        **{field.name: getattr(plan, field.name) for field in fields(Plan)},
        bus_use=(),
        power=power,
        job_energy=job_energy,
        idle_energy=rates.idle * plan.makespan,
        breaches=(),
    )
