"""A finite horizon by BDF2: second order, and stable for any step.

Steps grow geometrically with the time left, since the value changes fastest near the horizon and
settles far from it. The first is implicit Euler.
"""

import math

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.grid.equation import Equation
from rfq_solver.grid.newton import Newton
from rfq_solver.grid.nodes import Grid
from rfq_solver.grid.problem import FactorProblem, Report, Solution
from rfq_solver.kernels.layout import CUBIC


def time_mesh(problem: FactorProblem, steps_per_e_fold: float) -> Floats:
    """Days left, from zero to the horizon."""
    market = problem.market
    variance = problem.modes.variances.max(initial=0)
    closed_form_rate = math.sqrt(problem.form.aversions.running * variance)
    closed_form_rate += problem.form.aversions.terminal * variance
    # The position cannot change faster than RFQs come, whatever the closed form says.
    fastest = min(closed_form_rate, float(market.tradable["rate"].sum()))
    fastest += min(market.trades_per_day, 30 / market.horizon_days)
    e_folds = math.log1p(fastest * market.horizon_days)
    steps = math.ceil(steps_per_e_fold * (e_folds + 0.5))
    days_left = np.expm1(np.linspace(0, e_folds, steps + 1)) / fastest
    days_left[-1] = market.horizon_days
    return days_left


def solve_horizon(
    problem: FactorProblem, grid: Grid, days_left: Floats, tolerance: float, report: Report
) -> Solution:
    step = 0
    equation = Equation(problem, grid, lambda effort: report(step / len(days_left), effort))
    quadratics = problem.quadratics(grid, days_left)
    values = np.empty((len(days_left), *grid.active.shape))
    value = earlier_value = problem.terminal_value(grid)
    values[0] = grid.in_box(value + grid.quadratic_form(quadratics[0]))
    spans = np.diff(days_left)
    iterations, worst, cubic = 0, 0.0, True
    for step, span in enumerate(spans, 1):
        growth = span / spans[step - 2] if step > 1 else 0.0
        decay = (1 + 2 * growth) / (1 + growth) / span
        history = ((1 + growth) * value - growth**2 / (1 + growth) * earlier_value) / span
        taken_out = grid.quadratic_form(quadratics[step])
        source = history + decay * taken_out
        newton = Newton(equation, quadratics[step], np.full(len(value), decay), source, tolerance)
        newton.cubic = cubic
        rest = newton.solve(value + growth * (value - earlier_value) + taken_out)
        earlier_value, value = value, rest - taken_out
        values[step] = grid.in_box(rest)
        iterations, worst = iterations + newton.steps, max(worst, newton.history[-1])
        cubic = newton.cubic
    return Solution(grid, days_left, quadratics, values, CUBIC, iterations, worst, equation.effort)
