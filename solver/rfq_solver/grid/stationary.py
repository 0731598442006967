"""The stationary equation, solved directly: reward per day = equation(u), with u(0) = 0."""

import itertools
import math

import numpy as np

from rfq_solver.arrays import Flags, Floats
from rfq_solver.errors import SolveError
from rfq_solver.grid.equation import Equation
from rfq_solver.grid.newton import Newton
from rfq_solver.grid.nodes import Grid
from rfq_solver.grid.problem import FactorProblem, Report, Solution
from rfq_solver.kernels.layout import CUBIC

# As a share of the rate of trades. It keeps Newton's system regular, and moves no quote.
_LEAK = 1e-10
_OVERSHOOT = 0.5


def solve_stationary(
    problem: FactorProblem,
    grid: Grid,
    guess: Floats | None,
    tolerance: float,
    rough: bool,
    report: Report,
) -> Solution:
    beats = itertools.count()
    equation = Equation(
        problem, grid, lambda effort: report(1 - 1 / (1 + next(beats) / 300), effort)
    )
    days_left = np.array([math.inf])
    quadratic = problem.quadratics(grid, days_left)
    values = problem.closed_form_rest(grid) if guess is None else guess - guess[grid.origin]
    evaluated: Floats | None = equation.evaluate(values, quadratic[0], cubic=True, linearise=True)
    trapped = ~equation.reaches_origin()
    if trapped.any():  # perhaps only by the guess's wide quotes, so ask a dealer who bears no risk
        equation.evaluate(0 * values, 0 * quadratic[0], cubic=True, linearise=True)
        trapped, evaluated = trapped & ~equation.reaches_origin(), None
    newton = Newton(
        equation, quadratic[0], _leaks(equation, trapped), None, tolerance, unchecked=rough
    )
    values = newton.solve(values, evaluated)
    # The cubic scheme is not monotone, and can settle on a value that no policy has.
    most = problem.market.margin_per_day + float(equation.running_reward.max())
    if newton.reward_per_day > (1 + _OVERSHOOT) * most:
        raise SolveError(
            "the solver found a reward above that of a dealer who bears no risk, so it went astray"
        )
    return Solution(
        grid=grid,
        days_left=days_left,
        quadratic=quadratic,
        values=grid.in_box(values)[None],
        interpolation=CUBIC,
        iterations=newton.steps,
        residual=newton.history[-1],
        effort=equation.effort,
        residual_history=tuple(newton.history),
        reward_per_day=newton.reward_per_day,
    )


def _leaks(equation: Equation, trapped: Flags) -> Floats:
    """The rate at which u is drawn to zero at each node.

    In the tip of a narrow region every trade can add risk. No allowed trade leads out of such a
    node, so its value would be minus infinity and would spoil its neighbours' interpolation; it is
    held near the closed form instead.
    """
    if trapped[equation.grid.inside].mean() > 0.5:
        raise SolveError(
            "from most positions within the limits no run of trades leads back to flat; raise "
            "risk.limit or max_position, or add a smaller size"
        )
    return np.where(trapped, 1.0, _LEAK) * equation.problem.market.trades_per_day
