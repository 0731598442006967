"""Whether logistic curves have the log's shape: fitted against observed, from tight to wide."""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from rfq_research.calibration.arrays import Floats, group_rows
from rfq_research.calibration.records import RfqLog

_BANDS = 10
_FEWEST_RFQS_A_BAND = 30
# In standard errors. Many bands are tried, so it takes more than three.
_BEYOND_CHANCE = 4.0
# A long log shows gaps that are real, but too small to move a quote.
_LEAST_GAP = 0.03
_LEAST_RELATIVE_GAP = 0.2


@dataclass(frozen=True)
class Misfit:
    """`band` counts tenths of the quotes, from 1 for the tightest. No `asset`: the whole desk."""

    asset: str | None
    band: int
    observed: float
    fitted: float


def find_misfits(log: RfqLog, distance: Floats, probability: Floats) -> list[Misfit]:
    """Each asset's worst band, if any, or else the desk's. `distance` is standardised."""
    by_asset = zip(log.assets, group_rows(log.asset, len(log.assets)), strict=True)
    found = [_worst(name, distance[at], log.won[at], probability[at]) for name, at in by_asset]
    if not any(found):
        found = [_worst(None, distance, log.won, probability)]
    return [each for each in found if each is not None]


def _worst(asset: str | None, distance: Floats, won: Floats, probability: Floats) -> Misfit | None:
    if len(won) < _BANDS * _FEWEST_RFQS_A_BAND:
        return None
    bands = np.array_split(np.argsort(distance), _BANDS)
    observed, fitted = (np.array([each[b].mean() for b in bands]) for each in (won, probability))
    fitted = np.clip(fitted, 1e-9, 1 - 1e-9)
    deviance = (
        2 * len(bands[-1]) * (rel_entr(observed, fitted) + rel_entr(1 - observed, 1 - fitted))
    )
    gap = np.abs(observed - fitted)
    least = np.maximum(_LEAST_GAP, _LEAST_RELATIVE_GAP * np.maximum(observed, fitted))
    gap[(deviance < _BEYOND_CHANCE**2) | (gap < least)] = 0
    at = int(np.argmax(gap))
    return Misfit(asset, at + 1, float(observed[at]), float(fitted[at])) if gap[at] else None
