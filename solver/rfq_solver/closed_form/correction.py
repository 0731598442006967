"""The `riccati` adjustment: the closed form on the full Σ, less the same on the factors."""

import math
from dataclasses import dataclass

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.closed_form.modes import Aversions, Modes, effective_aversions, typical_risk
from rfq_solver.market.factors import Factors
from rfq_solver.market.market import Market

# A position that diffuses between walls at ±1, and shuns them at least cost, has this variance.
_VARIANCE_BETWEEN_WALLS = 1 / 3 - 2 / math.pi**2


@dataclass(frozen=True)
class Residual:
    """What the factors leave out. It does not depend on the grid, so it is found beside it."""

    aversions: Aversions
    full: Modes
    factor: Modes
    drift: Floats  # what the factors miss of the price drift
    pursued_drift: Floats  # as much of the price drift as position limits leave room to earn
    position_precision: Floats  # one over the variance of each position, limits aside
    modes: Floats  # `Tables.modes`
    is_empty: bool
    drift_fills_limit: bool

    def in_time(self, market: Market, days_left: Floats) -> tuple[Floats, Floats, Floats]:
        """`Tables.stiffness`, `curvature` and `linear`."""
        risk = (self.aversions, days_left)
        factor_drift = market.assets["drift"] - self.drift
        stiffness = np.hstack([self.full.relaxation(*risk), -self.factor.relaxation(*risk)]) / 2
        curvature = self.full.curvature(*risk) - self.factor.curvature(*risk)
        linear = self.full.linear(*risk, self.pursued_drift)
        linear -= self.factor.linear(*risk, factor_drift)
        if np.isinf(days_left[0]):
            stiffness = np.zeros((1, 0))
        if self.is_empty:
            stiffness[:], curvature[:] = 0, 0
            linear *= self.drift.any()
        return stiffness, curvature, linear


def find_residual(market: Market, full: Modes, factors: Factors) -> Residual:
    factor = Modes.of_factors(market, factors)
    driftless = effective_aversions(market, full, np.zeros(len(market.assets)))
    precision = _position_precision(market, full, driftless)
    pursued = _pursued_drift(market, precision)
    aversions = effective_aversions(market, full, pursued)
    drift = market.assets["drift"] - factors.loadings @ factors.drift
    drift[np.abs(drift) < 1e-12 * np.abs(market.assets["drift"]).max()] = 0
    if market.desk.horizon:
        modes = np.ascontiguousarray(np.hstack([full.shapes, factor.shapes]))
    elif factors.complete:
        modes = np.zeros_like(market.covariance)
    else:
        modes = _stationary_matrix(full, aversions) - _stationary_matrix(factor, aversions)
    fills = typical_risk(market, full, pursued, aversions.running) > 0.99 * market.desk.risk.limit
    fills &= not math.isclose(aversions.running, driftless.running, rel_tol=0.1)
    return Residual(
        aversions, full, factor, drift, pursued, precision, modes, factors.complete, fills
    )


def _stationary_matrix(modes: Modes, aversions: Aversions) -> Floats:
    root = modes.shapes * np.sqrt(modes.relaxation(aversions, np.array([math.inf])) / 2)
    matrix: Floats = root @ root.T
    return matrix


def _position_precision(market: Market, modes: Modes, aversions: Aversions) -> Floats:
    rate = np.sqrt(aversions.running * modes.variances)
    rate = np.maximum(rate, 1e-9 * market.liquidity.trades_per_day / len(rate))
    variance = market.liquidity.depth**2 * (modes.squared_shapes @ (modes.noise / (2 * rate)))
    precision: Floats = 1 / variance
    return precision


def _pursued_drift(market: Market, precision: Floats) -> Floats:
    """A position limit shortens the time for which a position is held, and earns its drift."""
    free = 1 / (precision + 1 / (market.liquidity.diffusivity * market.horizon_days))
    drift = market.assets["drift"]
    pursued: Floats = drift / (1 + free / (_VARIANCE_BETWEEN_WALLS * wall_positions(market) ** 2))
    return pursued


def wall_positions(market: Market) -> Floats:
    """One trade beyond each position limit: the first position that can never be reached."""
    flow = market.liquidity
    positions: Floats = market.assets["max_position"] + flow.diffusivity / flow.volume
    return positions
