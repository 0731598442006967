"""What each asset's flow does on average, when the slope of the value is normal.

A trade of size z and sign s costs z·Aᵢᵢ + s·gᵢ, where g = −∂θ/∂x has the mean `skew`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rfq_solver.arrays import Floats
from rfq_solver.kernels.curves import average_fills
from rfq_solver.market.market import Liquidity, Market

_NODES = np.linspace(-4.5, 4.5, 19)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# Where trades are rare a position is either flat or one trade, and far from normal. The slope is
# then taken to vary by this share of one trade's cost. With that the closed form comes near the
# true answer, which is to close the position at the first RFQ that can.
_ONE_TRADE = 0.6
# As shares of a limit: the size from which a trade fits less often, and that at which it never can.
_ALWAYS_FITS, _NEVER_FITS = 0.7, 2.0
_TINY = 1e-200


class Averages(NamedTuple):
    liquidity: Liquidity  # `imbalance` is at the skew given
    volumes: Floats  # for each tradable request: exposure traded a day
    trade: Floats  # each asset's size of trade, by volume, among those that can ever fit
    stiffness: Floats  # how much faster than a curve's the depth falls with the slope's deviation


class ExpectedFlow:
    def __init__(self, market: Market) -> None:
        self._market, requests = market, market.tradable
        self._curves, self._asset = market.curves_of(requests), requests["asset"].copy()
        self._sign, self._size = np.sign(requests["change"]), np.abs(requests["change"])
        by_risk = np.sqrt(np.diag(market.covariance) / market.desk.risk.limit)
        share = self._size * np.maximum(by_risk, 1 / market.assets["max_position"])[self._asset]
        fits = np.clip((_NEVER_FITS - share) / (_NEVER_FITS - _ALWAYS_FITS), 1e-9, 1)
        self._turnover = requests["rate"] * self._size * fits
        self._if_it_fits = (share <= _NEVER_FITS) / fits

    def _per_asset(self, terms: Floats) -> Floats:
        return np.bincount(self._asset, terms, len(self._market.assets)).astype(np.float64)

    def _fills(self, costs: Floats, deviations: Floats, nodes: Floats, weights: Floats) -> Floats:
        out, splines = np.empty((3, len(costs))), self._market.curves.splines
        average_fills(splines, self._curves, costs, deviations[self._asset], nodes, weights, out)
        return out

    def at(self, curvature: Floats, skew: Floats, variance: Floats) -> Averages:
        """`curvature` is the diagonal of A, and `variance` that of the slope."""
        market, size = self._market, self._size
        costs = size * curvature[self._asset] + self._sign * skew[self._asset]
        at_mean = self._fills(costs, variance, np.zeros(1), np.ones(1))[0]
        # The sizes that trade from a typical book, or else the least.
        weights = self._turnover * (
            at_mean + _TINY / (size / market.typical_size[self._asset]) ** 9
        )
        total = self._per_asset(weights)
        trade = np.where(total > 0, self._per_asset(weights * size) / total, market.typical_size)
        deviation = (variance**2 + (_ONE_TRADE * curvature * trade) ** 4) ** 0.25
        fill, bend, _ = self._fills(costs, deviation, _NODES, _WEIGHTS) * self._turnover
        hedging = _hedging(market, skew, deviation)
        depth = self._per_asset(bend)
        # Never zero, as other figures are divided by these.
        floor = 1e-12 * market.liquidity.volume
        liquidity = Liquidity(
            depth=depth + hedging[1] + 1e-12 * market.liquidity.depth,
            imbalance=self._per_asset(-self._sign * fill) + hedging[0],
            size_imbalance=np.zeros_like(depth),
            diffusivity=self._per_asset(fill * size) + floor * trade,
            volume=self._per_asset(fill) + floor,
        )
        stiffness = 1 + hedging[2] * hedging[1] / liquidity.depth
        fitting = fill * self._if_it_fits
        trade = (self._per_asset(fitting * size) + floor * trade) / (
            self._per_asset(fitting) + floor
        )
        return Averages(liquidity, fill, trade, stiffness)


def _hedging(market: Market, skew: Floats, deviation: Floats) -> Floats:
    """The mean rate of selling outside, its slope in the skew, and how steeply that slope falls."""
    found, hedged = np.zeros((3, len(skew))), market.hedged
    facts, deviation = market.assets[hedged], deviation[hedged] + _TINY
    for sign in (1, -1):
        beyond = np.clip((sign * skew[hedged] - facts["hedge_spread"]) / deviation, -30, 1e30)
        excess = beyond * ndtr(beyond) + np.exp(-(beyond**2) / 2) / math.sqrt(2 * math.pi)
        found[0, hedged] += sign * deviation * excess / (2 * facts["hedge_impact"])
        found[1, hedged] += ndtr(beyond) / (2 * facts["hedge_impact"])
    found[2, hedged] = np.minimum(facts["hedge_spread"] / deviation, 8) ** 2 / 2
    return found
