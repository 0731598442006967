"""What every method starts from, and what every method gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfq_solver.arrays import Floats, Records
from rfq_solver.closed_form.modes import Aversions, Modes
from rfq_solver.grid.frame import Frame
from rfq_solver.grid.nodes import Grid
from rfq_solver.kernels.threads import Crew
from rfq_solver.market.factors import Factors
from rfq_solver.market.market import Market

# Told the share of one grid's work that is done, and the effort so far. It may raise, to stop.
Report = Callable[[float, float], None]


@dataclass(frozen=True)
class FactorProblem:
    """∂θ/∂τ = drift·y − ψ(|y|²) + Σ rate·size·H((θ(y) − θ(y + jump))/size),  θ(0, y) = −ℓ(|y|²)."""

    market: Market
    factors: Factors
    aversions: Aversions  # for the quadratic that is taken out before interpolating
    kinds: Records  # the requests, merged
    frame: Frame
    crew: Crew

    def running_reward(self, grid: Grid) -> Floats:
        risk = self.market.desk.risk
        drift = grid.nodes @ (self.factors.drift @ grid.to_factors[: grid.factors])
        reward: Floats = drift - _penalty(grid, risk.aversion, risk.penalty)
        return reward

    def terminal_value(self, grid: Grid) -> Floats:
        horizon = self.market.desk.horizon
        assert horizon is not None
        return -_penalty(grid, horizon.terminal_aversion, horizon.terminal_penalty)

    def quadratics(self, grid: Grid, days_left: Floats) -> Floats:
        """The closed form's A in cells, (times, 3, 3)."""
        modes = Modes.of_factors(self.market, self.factors)
        diagonal = modes.relaxation(self.aversions, days_left) / (2 * modes.variances)
        axes = grid.to_factors[: grid.factors]
        quadratics: Floats = np.einsum("ai,ta,aj->tij", axes, diagonal, axes, order="C")
        return quadratics

    def closed_form_rest(self, grid: Grid) -> Floats:
        """The stationary closed form's linear term at each node: the first guess at u."""
        modes = Modes.of_factors(self.market, self.factors)
        drift = self.factors.loadings @ self.factors.drift
        linear = modes.linear(self.aversions, np.array([np.inf]), drift)[0] @ self.factors.hedge
        rest: Floats = -grid.nodes @ (linear @ grid.to_factors[: grid.factors])
        return rest


def _penalty(grid: Grid, aversion: float, kind: str) -> Floats:
    risk = grid.quadratic_form(grid.metric)
    return aversion * (np.sqrt(np.maximum(risk, 0)) if kind == "sqrt" else risk / 2)


@dataclass(frozen=True)
class Solution:
    """θ = −point'·quadratic·point + values, for each of `days_left`."""

    grid: Grid
    days_left: Floats
    quadratic: Floats
    values: Floats  # (times, box)
    interpolation: int
    iterations: int
    residual: float  # the most by which the equation fails at a node, as a share of its terms
    effort: float  # roughly the nanoseconds of one core that it took
    residual_history: tuple[float, ...] = ()
    reward_per_day: float | None = None
