"""Where each asset's quotes usually lie, and the rows that lie absurdly far from there."""

from dataclasses import dataclass

import numpy as np

from rfq_research.calibration.arrays import (
    MAD_TO_STDEV,
    Floats,
    Ints,
    Mask,
    group_counts,
    group_medians,
)

# An asset's own quotes outweigh the desk's habit once it has this many.
_PRIOR_QUOTES = 2.0
FARTHEST_SCALES = 8.0
_FALLBACK_RELATIVE_SCALE = 5e-4


@dataclass(frozen=True)
class Spreads:
    """In each asset's price unit. They let assets at any price share one pooled curve."""

    centre: Floats
    scale: Floats

    def standardise(self, asset: Ints, delta: Floats) -> Floats:
        return (delta - self.centre[asset]) / self.scale[asset]

    def too_far(self, asset: Ints, delta: Floats) -> Mask:
        """Judged without the outcome, so leaving these rows out biases no curve."""
        return np.abs(self.standardise(asset, delta)) > FARTHEST_SCALES


def usual_spreads(asset: Ints, delta: Floats, mid: Floats) -> Spreads:
    assets = len(mid)
    centre = group_medians(asset, delta, assets)
    deviation = MAD_TO_STDEV * group_medians(asset, np.abs(delta - centre[asset]), assets)
    scale = np.hypot(centre, deviation)
    seen = scale > 1e-9 * mid
    if not seen.any():
        return Spreads(np.nan_to_num(centre), _FALLBACK_RELATIVE_SCALE * mid)

    quotes = group_counts(asset[~np.isnan(delta)], assets) * seen
    trusted = quotes >= min(10, quotes.max())
    desk_scale = np.median((scale / mid)[trusted]) * mid
    desk_lean = np.median(centre[trusted] / scale[trusted])
    # One or two quotes may all have wrong mids.
    own = np.where(quotes > 2, quotes / (quotes + _PRIOR_QUOTES), 0.0)
    pooled = np.where(seen, scale, 1.0) ** own * desk_scale ** (1 - own)
    return Spreads(np.where(quotes > 2, centre, desk_lean * pooled), pooled)
