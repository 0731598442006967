"""Volatility and correlation, weighted towards recent days and shrunk.

Returns that span different dates are paired wherever they overlap (the Hayashi-Yoshida
estimator), so gaps bias no correlation towards zero. The matrix is made positive semi-definite,
then shrunk towards its own mean correlation by the share of its spread that is sampling noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfq_research.calibration.arrays import Floats, Mask
from rfq_research.calibration.estimation.returns import Series

# A peg can break, and an asset with no risk would be quoted with no regard to inventory.
PEGGED_RELATIVE_VOLATILITY = 1e-4
# Older returns weigh under a millionth.
_HALF_LIVES_KEPT = 20
# Enough to keep the matrix positive definite once it is rounded for the desk file.
_IDENTITY_BLEND = 2e-4
_PRIOR_RETURNS = 5.0
# A known log volatility is taken to be off by at least this much.
_LEAST_DOUBT = 0.07
# A shorter history moves it only in proportion: a few calm days are no reason to carry more risk.
_FULL_HISTORY_RETURNS = 30


@dataclass(frozen=True)
class PriceRisk:
    """`volatility` is in price units per √day; `returns` is the effective number behind it."""

    assets: list[str]
    mid: Floats
    signed: Mask
    volatility: Floats
    volatility_stderr: Floats
    returns: Floats
    correlation: Floats
    shrinkage: float


def estimate_risk(clock: Floats, series: Sequence[Series], half_life_days: float) -> PriceRisk:
    variance, effective = np.array([_variance(clock, each, half_life_days) for each in series]).T
    moving = effective > 0
    relative = np.full(len(series), PEGGED_RELATIVE_VOLATILITY)
    correlation, shrinkage = np.eye(len(series)), 0.0
    if moving.any():
        relative[moving] = _shrink_volatilities(np.sqrt(variance[moving]), effective[moving])
    if moving.sum() > 1:
        movers = [each for each, moves in zip(series, moving, strict=True) if moves]
        pairs, overlap = _pair_correlations(clock, movers, half_life_days)
        correlation[np.ix_(moving, moving)], shrinkage = _shrink_correlations(pairs, overlap)
    mid, level = np.array([(each.mid, each.level) for each in series]).T
    volatility = relative * level
    stderr = np.where(moving, volatility / np.sqrt(2 * np.maximum(effective, 1)), np.nan)
    assets, signed = [each.asset for each in series], np.array([each.signed for each in series])
    return PriceRisk(assets, mid, signed, volatility, stderr, effective, correlation, shrinkage)


def revise_volatilities(
    clock: Floats, series: Sequence[Series], half_life_days: float, known: Floats
) -> Floats:
    """Shrunk towards `known` by the share of their distance from it that is sampling noise."""
    variance, effective = np.array([_variance(clock, each, half_life_days) for each in series]).T
    revised, moving = known.copy(), (effective > 0) & (known > 0)
    if moving.any():
        measured = np.sqrt(variance) * np.array([each.level for each in series])
        gaps, noise = np.log(measured[moving] / known[moving]), 1 / (2 * effective[moving])
        # One asset's plain change of regime is believed, however still the others are.
        between = np.maximum(np.mean(gaps**2 - noise), gaps**2 - 6 * noise)
        between = np.maximum(between, _LEAST_DOUBT**2)
        length = np.array([min(len(each.returns) / _FULL_HISTORY_RETURNS, 1) for each in series])
        revised[moving] *= np.exp(gaps * length[moving] * between / (between + noise))
    return revised


def revise_correlations(
    clock: Floats, series: Sequence[Series], half_life_days: float, known: Floats
) -> Floats:
    """As `revise_volatilities`, for series that all move. The result may need repair."""
    pairs, overlap = _pair_correlations(clock, series, half_life_days)
    seen = (overlap > 0) & ~np.eye(len(series), dtype=bool)
    if not seen.any():
        return known
    noise = (1 - np.minimum(pairs**2, known**2)) ** 2 / np.maximum(overlap, 1)
    between = max(float(np.mean(((pairs - known) ** 2 - noise)[seen])), 0.0)
    trust = between / (between + noise[seen].mean() + 1e-12) * overlap / (overlap + _PRIOR_RETURNS)
    return np.asarray(known + seen * trust * (pairs - known))


def nearest_correlation(matrix: Floats) -> Floats:
    """Negative eigenvalues removed and the diagonal restored; safe to round to six decimals."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    repaired = (vectors * np.maximum(values, _IDENTITY_BLEND)) @ vectors.T
    scale = np.sqrt(np.diag(repaired))
    result: Floats = (repaired + repaired.T) / 2 / np.outer(scale, scale)
    np.fill_diagonal(result, 1.0)
    return result


def _variance(clock: Floats, series: Series, half_life_days: float) -> tuple[float, float]:
    if not len(series.returns):
        return 0.0, 0.0
    ends = clock[series.ends]
    weights = 0.5 ** ((ends[-1] - ends) / half_life_days)
    daily = series.returns**2 / (ends - clock[series.starts])
    variance = max(np.average(daily, weights=weights), 1e-14)
    return float(variance), float(weights.sum() ** 2 / (weights**2).sum())


def _shrink_volatilities(relative: Floats, effective: Floats) -> Floats:
    """Towards the desk's median, in logs. Only a short history among like assets moves much."""
    logs, noise = np.log(relative), 1 / (2 * effective)
    between = max(float(np.var(logs) - noise.mean()), 0.3**2)
    shrunk: Floats = np.exp(logs + noise / (noise + between) * (np.median(logs) - logs))
    return shrunk


def _pair_correlations(
    clock: Floats, series: Sequence[Series], half_life_days: float
) -> tuple[Floats, Floats]:
    """Each pair's correlation over the dates that both cover, and its effective sample size."""
    first = int(np.searchsorted(clock, clock[-1] - _HALF_LIVES_KEPT * half_life_days))
    steps = np.arange(max(first - 1, 0), len(clock) - 1)
    # For each step from one date to the next: the return that covers it, and if it starts there.
    covering, opens, covered = np.zeros((3, len(steps), len(series)))
    for column, each in enumerate(series):
        which = np.minimum(np.searchsorted(each.ends, steps, side="right"), len(each.ends) - 1)
        covered[:, column] = (each.starts[which] <= steps) & (steps < each.ends[which])
        covering[:, column] = each.returns[which] * covered[:, column]
        opens[:, column] = each.starts[which] == steps
    weights = 0.5 ** ((clock[-1] - clock[steps + 1]) / half_life_days)[:, None]
    opening = covering * opens

    # Two returns are multiplied once, at the step where the later of them starts.
    half = (opening * weights).T @ (covering - opening / 2)
    variances = (opening**2 * weights).T @ covered
    scale = np.sqrt(variances * variances.T)
    pairs = np.divide(half + half.T, scale, out=np.zeros_like(scale), where=scale > 0)
    total, squares = (opens * weights).T @ covered, (opens * weights**2).T @ covered
    overlap = np.divide(total**2, squares, out=np.zeros_like(total), where=squares > 0)
    return np.clip(pairs, -1, 1), np.minimum(overlap, overlap.T) * (scale > 0)


def _shrink_correlations(pairs: Floats, overlap: Floats) -> tuple[Floats, float]:
    off = ~np.eye(len(pairs), dtype=bool)
    usual = float(np.median(overlap[off]))
    if not overlap[off].any():
        return np.eye(len(pairs)), 1.0
    mean = float(np.average(pairs[off], weights=overlap[off]))
    target = np.where(off, max(mean, -1 / (len(pairs) - 1)) * usual / (usual + 1), 1.0)

    # A pair with fewer common dates than most leans on the mean before the others do.
    trust = np.minimum(
        overlap / (overlap + _PRIOR_RETURNS) * (1 + _PRIOR_RETURNS / max(usual, 1)), 1
    )
    pairs = np.where(off, trust * pairs + (1 - trust) * target, 1.0)
    noise = np.mean((1 - pairs[off] ** 2) ** 2) / max(usual, 1)
    shrinkage = float(min(noise / max(np.mean((pairs[off] - mean) ** 2), 1e-12), 1.0))
    shrunk = (1 - shrinkage) * nearest_correlation(pairs) + shrinkage * target
    return nearest_correlation(shrunk), shrinkage
