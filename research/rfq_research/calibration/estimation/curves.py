"""Logistic fill curves for each asset, side and tier, pooled towards the desk.

With x the standardised distance from the mid, a cell's curve is 1/(1 + e^(level + slope·x)).
The slope is fitted through its logarithm, so every curve falls. Fisher scoring turns the rows
into Gaussian likelihoods for `pooling.pool`. If it explains the outcomes better, a small share
of rows is allowed to have a wrong mid, and so an outcome that has nothing to do with x.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from rfq_research.calibration.arrays import Floats, Ints, Mask, group_counts, group_sums
from rfq_research.calibration.estimation import pooling
from rfq_research.calibration.estimation.evidence import slope_scores
from rfq_research.calibration.estimation.spreads import FARTHEST_SCALES, Spreads
from rfq_research.calibration.reading.rfqs import RfqLog
from rfq_solver.errors import RfqQuoterError

_MOST_STEPS = 200
_LONGEST_STEP = np.array([1.5, 0.7])
_STEPS_THAT_LEARN_SPREADS = (2, 4)
_WRONG_SHARES = (0.002, 0.006, 0.02, 0.06, 0.15)
_WORTHWHILE_LOG_LIKELIHOOD = 2.0
# In standard errors.
_FALLS = -2.0
RISES = 3.0


@dataclass(frozen=True)
class Curves:
    """Arrays are by asset, side and tier, in the desk file's terms: 1/(1 + e^(α + βδ))."""

    alpha: Floats
    beta: Floats
    alpha_stderr: Floats
    beta_stderr: Floats
    # The whole desk's z-score for a hit ratio that rises with the distance from the mid.
    trend: float
    # Assets whose own outcomes do not fall as they should, and so take the desk's slope.
    slope_borrowed: Mask
    wrong_share: float

    @property
    def slope_is_measured(self) -> bool:
        return self.trend < _FALLS

    def probability(self, log: RfqLog, tier: Ints) -> Floats:
        cell = (log.asset, log.side, tier)
        return np.asarray(expit(-self.alpha[cell] - self.beta[cell] * log.delta))


@dataclass(frozen=True)
class _Rows:
    cell: Ints
    x: Floats
    won: Floats
    hit_ratio: Floats
    # How much likelier a wrong mid is at this x than in the log as a whole.
    isolation: Floats
    quotes_by_asset: Floats


@dataclass(frozen=True)
class _Fit:
    posterior: pooling.Posterior
    log_spreads: Floats
    wrong_share: float = 0.0


def fit_curves(log: RfqLog, spreads: Spreads, tier: Ints, tiers: int) -> Curves:
    """Every row of `log` has a believable quote and an outcome."""
    assets = len(spreads.scale)
    cell = (log.asset * 2 + log.side) * tiers + tier
    x = spreads.standardise(log.asset, log.delta)
    trend, borrowed = _slope_evidence(cell, x, log.won, assets, 2 * tiers)
    wins, answers = group_sums(log.asset, log.won, assets), group_counts(log.asset, assets)
    hit_ratio = (wins + 0.5) / (answers + 1)
    # With x at zero a row informs the level alone.
    informative = np.where(borrowed[log.asset], 0.0, x)
    rows = _Rows(cell, informative, log.won, hit_ratio[log.asset], _isolation(x), answers)

    start = np.tile(pooling.DESK_PRIOR, (assets, 2, tiers, 1))
    start[..., 0] = np.log(1 / hit_ratio - 1)[:, None, None]
    unknown = pooling.Posterior(start, np.zeros((*start.shape, 2)), 0.0)
    fit = _converge(rows, _Fit(unknown, pooling.USUAL_LOG_SPREADS))
    for share in _WRONG_SHARES:
        rival = _converge(rows, replace(fit, wrong_share=share))
        if _log_likelihood(rows, rival) < _log_likelihood(rows, fit) + _WORTHWHILE_LOG_LIKELIHOOD:
            break
        fit = rival
    return _in_price_units(fit, spreads, trend, borrowed)


def _isolation(x: Floats) -> Floats:
    """Wrong mids land evenly over the range of x, so they dominate where true quotes are rare."""
    counts, edges = np.histogram(x, bins=32, range=(-FARTHEST_SCALES, FARTHEST_SCALES))
    band = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(counts) - 1)
    return np.asarray(counts.mean() / np.maximum(counts[band], 1))


def _slope_evidence(
    cell: Ints, x: Floats, won: Floats, assets: int, cells_each: int
) -> tuple[float, Mask]:
    by_cell = slope_scores(cell, np.clip(x, -2, 2), won, assets * cells_each)
    score, variance = (each.reshape(assets, cells_each).sum(axis=1) for each in by_cell)
    # Quotes that differ only by floating-point noise say nothing of a slope.
    variance = np.maximum(variance, 1e-6)
    own = score / np.sqrt(variance)
    # A slope of one half, well under the usual, would have shown by four standard errors.
    borrowed = (own > RISES) | ((own > _FALLS) & (0.5 * np.sqrt(variance) > 4))
    trend = float(score.sum() / np.sqrt(variance.sum()))
    if not borrowed.all():
        rest = float(score[~borrowed].sum() / np.sqrt(variance[~borrowed].sum()))
        trend = rest if rest < 2 * _FALLS else trend
    return trend, borrowed | (trend >= _FALLS)


def _probabilities(rows: _Rows, mean: Floats, wrong_share: float) -> tuple[Floats, Floats, Floats]:
    """Each row's slope·x, how fast its chance of a win falls with that, and the chance."""
    level, log_slope = mean.reshape(-1, 2).T
    lean = np.exp(log_slope)[rows.cell] * rows.x
    curve = expit(-level[rows.cell] - lean)
    wrong = np.minimum(wrong_share * rows.isolation, 1.0)
    chance = (1 - wrong) * curve + wrong * rows.hit_ratio
    return lean, (1 - wrong) * curve * (1 - curve), np.clip(chance, 1e-12, 1 - 1e-12)


def _log_likelihood(rows: _Rows, fit: _Fit) -> float:
    chance = _probabilities(rows, fit.posterior.mean, fit.wrong_share)[2]
    return float(np.log(np.where(rows.won == 1, chance, 1 - chance)).sum())


def _linearise(rows: _Rows, mean: Floats, wrong_share: float) -> tuple[Floats, Floats]:
    lean, response, chance = _probabilities(rows, mean, wrong_share)
    gain = response / (chance * (1 - chance))
    weight, pull = gain * response, gain * (chance - rows.won)
    terms = (weight, weight * lean, weight * lean**2, pull, pull * lean)
    sums = np.stack([group_sums(rows.cell, term, mean.size // 2) for term in terms], axis=1)
    precision = sums[:, [0, 1, 1, 2]].reshape(*mean.shape, 2)
    return precision, (precision @ mean[..., None])[..., 0] + sums[:, 3:].reshape(mean.shape)


def _converge(rows: _Rows, fit: _Fit) -> _Fit:
    mean, log_spreads = fit.posterior.mean, fit.log_spreads
    learning = _STEPS_THAT_LEARN_SPREADS if fit.wrong_share == 0 else ()
    damping, last_step = 1.0, np.zeros_like(mean)
    for count in range(_MOST_STEPS):
        precision, information = _linearise(rows, mean, fit.wrong_share)
        if count in learning:
            log_spreads = pooling.learn_spreads(
                precision, information, rows.quotes_by_asset, log_spreads
            )
        posterior = pooling.pool(precision, information, rows.quotes_by_asset, log_spreads)
        step = posterior.mean - mean
        stderr = np.sqrt(np.diagonal(posterior.covariance, axis1=-2, axis2=-1))
        if np.all(np.abs(step) < 0.005 * stderr) and count >= max(learning, default=0):
            return _Fit(posterior, log_spreads, fit.wrong_share)
        if count > 6 and np.vdot(step, last_step) < -0.5 * np.vdot(last_step, last_step):
            damping /= 2
        # One factor for each asset keeps its cells on the hierarchy's surface.
        overshoot = np.abs(step / _LONGEST_STEP).max(axis=(1, 2, 3), keepdims=True)
        mean, last_step = mean + damping * step / np.maximum(overshoot, 1), step
    raise RfqQuoterError(
        f"the fill curves did not settle in {_MOST_STEPS} steps. Check the log's prices and mids"
    )


def _in_price_units(fit: _Fit, spreads: Spreads, trend: float, borrowed: Mask) -> Curves:
    mean, covariance = fit.posterior.mean, fit.posterior.covariance
    beta = np.exp(mean[..., 1]) / spreads.scale[:, None, None]
    shift = beta * spreads.centre[:, None, None]
    alpha_variance = (
        covariance[..., 0, 0] - 2 * shift * covariance[..., 0, 1] + shift**2 * covariance[..., 1, 1]
    )
    return Curves(
        alpha=mean[..., 0] - shift,
        beta=beta,
        alpha_stderr=np.sqrt(alpha_variance),
        beta_stderr=beta * np.sqrt(covariance[..., 1, 1]),
        trend=trend,
        slope_borrowed=borrowed,
        wrong_share=fit.wrong_share,
    )
