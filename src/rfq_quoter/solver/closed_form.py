"""The value function when H is expanded to second order: θ(x) = −x'A·x − b'x.

With D the depth of each asset's flow, C a covariance, μ the drift and τ the days left,

    A' = γC/2 − 2·A·D·A,   A(0) = ζC/2        b' = −μ − 2·A·(v + D·b),   b(0) = 0

(Bergault, Evangelista, Guéant and Vieira, arXiv 1810.04383). Both decouple along the eigenvectors
U of D^½·C·D^½. With W = D^-½·U, eigenvalues m, r = √(γm) and φ = cosh rτ + (ζm/r)·sinh rτ,

    A = ½·W·diag(φ'/φ)·W'        b = −W·[(1 − 1/φ)·W'v + (∫φ/φ)·W'Dμ]

v depends on A through the sizes, weakly; it is held at its value at τ.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from rfq_quoter.solver.arrays import Floats
from rfq_quoter.solver.factors import NEGLIGIBLE, Factors
from rfq_quoter.solver.market import Liquidity, Market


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
        return self.relaxation(aversions, days_left) @ (self.shapes**2).T / 2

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

    def noise(self) -> Floats:
        """The variance that a day's trades add to each mode W'x."""
        return self.liquidity.diffusivity @ self.shapes**2


def _tanh_over(rate: Floats, days: Floats) -> Floats:
    """tanh(rate·days)/rate, which is `days` where the rate is zero."""
    angle = np.maximum(np.outer(days, rate), 1e-100)
    ratio: Floats = days[:, None] * (np.tanh(angle) / angle)
    return ratio


def effective_aversions(market: Market, modes: Modes) -> Aversions:
    """Quadratic penalties with the desk's own slope at its typical risk.

    A limit below that risk restrains the dealer more than the penalty does, so the aversion is
    raised until the typical risk fits within it.
    """
    risk, horizon = market.desk.risk, market.desk.horizon
    risky = modes.variances > 0
    if not risky.any():
        return Aversions(0.0, 0.0)
    variances, inflow = modes.variances[risky], (modes.variances * modes.noise())[risky]

    def typical_risk(aversion: float) -> float:
        restoring = np.sqrt(aversion * variances) + 1 / market.horizon_days
        return float((inflow / (2 * restoring)).sum()) if restoring.min() > 0 else math.inf

    running = risk.aversion
    if risk.penalty == "sqrt" and running > 0:
        for _ in range(30):
            running = risk.aversion / math.sqrt(min(typical_risk(running), risk.limit))
    if typical_risk(running) > risk.limit:
        enough = (float((inflow / np.sqrt(variances)).sum()) / risk.limit) ** 2
        share = brentq(lambda s: 1 - risk.limit / typical_risk(s * s * enough), 0, 1, xtol=1e-14)
        running = share**2 * enough
    terminal = horizon.terminal_aversion if horizon else 0.0
    if horizon and horizon.terminal_penalty == "sqrt":
        terminal /= math.sqrt(typical_risk(running))
    return Aversions(running, terminal)
