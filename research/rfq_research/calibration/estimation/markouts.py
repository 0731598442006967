"""Markouts: how far the mid moves against the dealer after an RFQ, whoever wins it.

A tier's markouts are in proportion either to its assets' prices or to their usual moves, whichever
fits better, and each asset leans on that by as much as the assets agree. One that chance could
explain is zero, and so is one in the dealer's favour: no quote is tightened in hope of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from rfq_research.calibration.arrays import Floats, Ints, Mask, group_counts, group_rows, group_sums
from rfq_research.calibration.records import RfqLog, Ticks

_MINUTES_A_DAY = 1440
# In standard errors.
_SURE_MARKOUT = 2.5
# A move is absurd at this many times the asset's 90th percentile.
_ABSURD_MOVES = 10.0
# In RFQs: what the desk lends to a thin asset's usual move.
_PRIOR_MOVES = 5.0
_FEWEST_CLUSTERS = 20


@dataclass(frozen=True)
class Moves:
    """For each row of `log`, the move against the dealer, in its asset's `usual` moves."""

    log: RfqLog
    against: Floats
    # By asset, in price units: the root mean square move, and the size of the price.
    usual: Floats
    level: Floats
    # How much each row counts, up to one.
    weight: Floats

    def take(self, which: Mask | slice) -> "Moves":
        return replace(
            self, log=self.log.take(which), against=self.against[which], weight=self.weight[which]
        )

    @property
    def crowding(self) -> float:
        """By how much the variance of a mean grows because RFQs close in time share their moves."""
        day = np.unique(np.floor(self.log.time), return_inverse=True)[1]
        if day.max() < _FEWEST_CLUSTERS:
            day = np.arange(len(day)) * _FEWEST_CLUSTERS // len(day)
        centred = self.against - self.against.mean()
        together = np.bincount(day, centred) ** 2
        return max(float(together.sum() / max(centred @ centred, 1e-300)), 1.0)


@dataclass(frozen=True)
class Markout:
    """Of one tier, in price units. The last three figures are means over its RFQs."""

    by_asset: Floats
    by_asset_stderr: Floats
    rfqs: int
    measured: float
    stderr: float
    applied: float
    # As `by_asset`, but in the dealer's favour too.
    either_way: Floats


def later_mids(log: RfqLog, ticks: Ticks, minutes: float) -> Floats:
    """The first price of the same day that is `minutes` or more after each RFQ, or NaN.

    `ticks` numbers its assets as `log` does.
    """
    later, assets = np.full(len(log), np.nan), len(log.assets)
    by_asset = zip(group_rows(log.asset, assets), group_rows(ticks.asset, assets), strict=True)
    for rows, own in by_asset:
        times, prices = np.append(ticks.time[own], np.inf), np.append(ticks.price[own], np.nan)
        # A millisecond short, so that rounding cannot skip a price that is exactly on time.
        at = np.searchsorted(times, log.time[rows] + minutes / _MINUTES_A_DAY - 1e-8)
        later[rows] = np.where(times[at] < np.floor(log.time[rows]) + 1, prices[at], np.nan)
    return later


def absurd_moves(log: RfqLog) -> Mask:
    """Judged by size alone, so leaving these rows out favours neither direction."""
    size = np.abs(log.later_mid - log.mid)
    absurd = np.zeros(len(log), dtype=bool)
    for rows in group_rows(log.asset, len(log.assets)):
        moved = size[rows][size[rows] > 0]
        if len(moved):
            absurd[rows] = size[rows] > _ABSURD_MOVES * np.quantile(moved, 0.9, method="lower")
    return absurd


def measure_moves(log: RfqLog, level: Floats) -> Moves | None:
    """None if no mid ever moved. `level` stands in for an asset with no mid in the log."""
    log = log.take(~np.isnan(log.later_mid - log.mid))
    move, assets = log.buys * (log.mid - log.later_mid), len(level)
    if not move.any():
        return None
    count = group_counts(log.asset, assets)
    level = (group_sums(log.asset, np.abs(log.mid), assets) + level) / (count + 1)
    squares = group_sums(log.asset, move**2, assets)
    relative = (squares / np.maximum(count, 1) / level**2)[squares > 0]
    prior = np.median(relative) * level**2
    usual = np.sqrt((squares + _PRIOR_MOVES * prior) / (count + _PRIOR_MOVES))
    return Moves(log, move / usual[log.asset], usual, level, np.ones(len(log)))


def estimate_markouts(moves: Moves, tier: Ints, tiers: int) -> list[Markout]:
    """One for each tier. `tier` is that of each row of `moves`."""
    return [_estimate(moves.take(tier == each)) for each in range(tiers)]


def _estimate(moves: Moves) -> Markout:
    assets = len(moves.usual)
    if len(moves.log) < 2:
        none = np.zeros(assets)
        return Markout(none, np.full(assets, np.nan), len(moves.log), np.nan, np.nan, 0, none)
    count = group_sums(moves.log.asset, moves.weight, assets)
    total = group_sums(moves.log.asset, moves.weight * moves.against, assets)
    mean = moves.usual * total / np.where(count > 0, count, 1)
    # A tier whose RFQs come in rough markets has larger errors than the usual move suggests.
    precision = count / moves.usual**2 / moves.crowding / max(float(moves.against.var()), 1.0)
    unit = min(moves.level, moves.usual, key=lambda each: _misfit(mean / each, precision * each**2))
    mean, precision = mean / unit, precision * unit**2

    # DerSimonian and Laird's variance between assets.
    excess = _misfit(mean, precision) - (np.count_nonzero(count) - 1)
    spare = precision.sum() - precision @ precision / precision.sum()
    between = max(excess / spare, 0.0) if np.count_nonzero(count) > 1 else 0.0
    weight = precision / (1 + between * precision)
    pooled, pooled_variance = weight @ mean / weight.sum(), 1 / weight.sum()
    trust = between * weight
    estimate = unit * (pooled + trust * (mean - pooled))
    stderr = unit * np.sqrt(between * (1 - trust) + (1 - trust) ** 2 * pooled_variance)

    z = np.maximum(np.abs(estimate) / stderr, 1.0)
    sure = np.where(z >= _SURE_MARKOUT, estimate * (1 - 1 / z**2), 0.0)
    applied = np.maximum(sure, 0.0)
    share = count / count.sum()
    typical = float(share @ unit)
    measured, error = pooled * typical, np.sqrt(pooled_variance) * typical
    return Markout(applied, stderr, len(moves.log), measured, error, float(share @ applied), sure)


def _misfit(values: Floats, precision: Floats) -> float:
    return float(precision @ (values - precision @ values / precision.sum()) ** 2)
