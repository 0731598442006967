"""The value function when H is expanded to second order: θ(x) = −x'A·x − b'x.

With D the depth of each asset's flow, C a covariance, μ the drift and τ the days left,

    A' = γC/2 − 2·A·D·A,   A(0) = ζC/2        b' = −μ − 2·A·(v + D·b),   b(0) = 0

(Bergault, Evangelista, Guéant and Vieira, arXiv 1810.04383). Both decouple along the eigenvectors
U of D^½·C·D^½. With W = D^-½·U, eigenvalues m, r = √(γm) and φ = cosh rτ + (ζm/r)·sinh rτ,

    A = ½·W·diag(φ'/φ)·W'        b = −W·[(1 − 1/φ)·W'v + (∫φ/φ)·W'Dμ]

v depends on A through the sizes, weakly; it is held at its value at τ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from rfq_solver.arrays import Floats
from rfq_solver.market.factors import NEGLIGIBLE, Factors
from rfq_solver.market.market import Liquidity, Market

# A position held for its drift takes at most this share of the limit, to leave room to trade.
_AIM_WITHIN_LIMIT = 0.5
_LOG_RANGE = 300.0


class Aversions(NamedTuple):
    """Of quadratic penalties."""

    running: float
    terminal: float


@dataclass(frozen=True)
class Modes:
    shapes: Floats  # W, (d, n)
    variances: Floats  # m, (n,)
    liquidity: Liquidity

    @classmethod
    def of_covariance(cls, market: Market) -> Self:
        root = np.sqrt(market.liquidity.depth)
        variances, vectors = np.linalg.eigh(market.covariance * np.outer(root, root))
        variances[variances < NEGLIGIBLE * variances[-1]] = 0
        return cls(vectors / root[:, None], variances, market.liquidity)

    @classmethod
    def of_factors(cls, market: Market, factors: Factors) -> Self:
        shapes = factors.loadings / np.sqrt(factors.liquidity)
        return cls(shapes, factors.liquidity, market.liquidity)

    def relaxation(self, aversions: Aversions, days_left: Floats) -> Floats:
        """φ'/φ, (times, n): the rate a day at which the dealer works each mode back to its aim."""
        rate = np.sqrt(aversions.running * self.variances)
        if np.isinf(days_left[0]):
            return rate[None, :]
        start, elapsed = aversions.terminal * self.variances, _tanh_over(rate, days_left)
        relaxation: Floats = (start + rate**2 * elapsed) / (1 + start * elapsed)
        return relaxation

    def curvature(self, aversions: Aversions, days_left: Floats) -> Floats:
        """The diagonal of A, (times, d)."""
        return self.relaxation(aversions, days_left) @ self.squared_shapes.T / 2

    def linear(self, aversions: Aversions, days_left: Floats, drift: Floats) -> Floats:
        """b, (times, d)."""
        rate = np.sqrt(aversions.running * self.variances)
        if np.isinf(days_left[0]):
            balanced = (rate > 0)[None, :] * 1.0
            holding_days = balanced / np.where(rate > 0, rate, 1)
        else:
            start, elapsed = aversions.terminal * self.variances, _tanh_over(rate, days_left)
            halfway = _tanh_over(rate, days_left / 2)
            balanced = elapsed * (start + rate**2 * halfway) / (1 + start * elapsed)
            holding_days = elapsed * (1 + start * halfway) / (1 + start * elapsed)
        flow = self.liquidity
        push = flow.imbalance + flow.size_imbalance * self.curvature(aversions, days_left)
        modal = balanced * (push @ self.shapes) + holding_days * (flow.depth * drift @ self.shapes)
        linear: Floats = -modal @ self.shapes.T
        return linear

    @cached_property
    def squared_shapes(self) -> Floats:
        return self.shapes**2

    @cached_property
    def noise(self) -> Floats:
        """The variance that a day's trades add to each mode W'x."""
        return self.liquidity.diffusivity @ self.squared_shapes


def _tanh_over(rate: Floats, days: Floats) -> Floats:
    """tanh(rate·days)/rate, which is `days` where the rate is zero."""
    angle = np.maximum(np.outer(days, rate), 1e-100)
    ratio: Floats = days[:, None] * (np.tanh(angle) / angle)
    return ratio


def typical_risk(market: Market, modes: Modes, price_drift: Floats, aversion: float) -> float:
    """The churn of trading, plus the position that drift makes worth holding and room round it."""
    risky = modes.variances > 0
    variances = modes.variances[risky]
    restoring = 2 * np.sqrt(aversion * variances) + 2 / market.horizon_days
    drift = (market.liquidity.depth * price_drift @ modes.shapes)[risky]
    # As far as the penalty makes worth while, or as flow can go before the horizon.
    aim = drift / (aversion * variances + 2 / market.horizon_days**2)
    return float(variances @ (modes.noise[risky] / restoring + aim**2 / _AIM_WITHIN_LIMIT))


def effective_aversions(market: Market, modes: Modes, price_drift: Floats) -> Aversions:
    """Quadratic penalties with the desk's own slope at its typical risk.

    A limit below that risk restrains the dealer more than the penalty does, so the aversion is then
    raised until the risk fits: the limit's Lagrange multiplier.
    """
    risk, horizon = market.desk.risk, market.desk.horizon
    if not modes.variances.any():
        return Aversions(0.0, 0.0)
    typical = partial(typical_risk, market, modes, price_drift)
    running = risk.aversion
    if risk.penalty == "sqrt" and running > 0:
        running = _where_one(
            lambda trial: risk.aversion / trial / min(typical(trial), risk.limit) ** 0.5
        )
    if running == 0 or typical(running) > risk.limit:
        running = _where_one(lambda trial: typical(trial) / risk.limit)
    terminal = horizon.terminal_aversion if horizon else 0.0
    if horizon and horizon.terminal_penalty == "sqrt":
        terminal /= math.sqrt(typical(running))
    return Aversions(running, terminal)


def _where_one(falling: Callable[[float], float]) -> float:
    """Sought over every scale that units can give. Zero if the function never reaches one."""

    def logarithm(at: float) -> float:
        return math.log(min(max(falling(math.exp(at)), 1e-300), 1e300))

    if logarithm(-_LOG_RANGE) <= 0:
        return 0.0
    return math.exp(brentq(logarithm, -_LOG_RANGE, _LOG_RANGE))
