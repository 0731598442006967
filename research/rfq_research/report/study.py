"""A desk, solved and then simulated."""

from typing import Any, NamedTuple

from rfq_research.presentation.stages import Report, part_of
from rfq_research.report.plan import Choices, make_plan
from rfq_research.report.policies import simulation_facts
from rfq_solver.desk.desk import Desk
from rfq_solver.quoting.model import Model
from rfq_solver.simulation.results import Simulation
from rfq_solver.solving.solve import solve

_SOLVE_SHARE = 0.1


class Study(NamedTuple):
    model: Model
    simulation: Simulation
    facts: dict[str, Any]


def study_desk(desk: Desk, choices: Choices, report: Report, threads: int | None) -> Study:
    model = solve(desk, progress=part_of(report, 0, _SOLVE_SHARE), threads=threads)
    plan = make_plan(model, choices)
    label = f"{plan.paths:,} paths to day {plan.days:g}: "
    simulation = plan.run(model, part_of(report, _SOLVE_SHARE, 1, label), threads)
    return Study(model, simulation, simulation_facts(model, plan, simulation))
