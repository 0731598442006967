"""What a desk may say and yet not mean, or where the closed form is known to be weak."""

from collections.abc import Iterator

import numpy as np

from rfq_solver.closed_form.correction import Residual
from rfq_solver.desk.flows import SIDES, overrides_of
from rfq_solver.market.factors import ENOUGH_EXPLAINED, Factors
from rfq_solver.market.market import Market

# Net flow as a share of all flow, at which one side is about ten times the other.
_ONE_WAY = 0.8


def cautions(market: Market, factors: Factors, residual: Residual) -> Iterator[str]:
    asked = market.desk.risk.factors
    if asked is not None and factors.count < asked:
        yield f"risk.factors is {asked}, but the covariance has rank {factors.count}"
    if factors.explained_variance < ENOUGH_EXPLAINED / 2:
        yield (
            f"the factors explain only {factors.explained_variance:.0%} of the variance, so quotes "
            'rest mostly on the closed form; do not quote with adjustment "none"'
        )
    if residual.drift_fills_limit:
        yield (
            "drift outweighs the risk penalty, so quotes pay to build a position up to risk.limit; "
            "check that the drifts are in price units a day"
        )
    one_way = np.abs(market.liquidity.imbalance) > _ONE_WAY * market.liquidity.volume
    if one_way.any() and not factors.complete:
        names = [asset.id for asset, flag in zip(market.desk.assets, one_way, strict=True) if flag]
        yield (
            f"flow runs almost all one way in {_some(names)}, where the closed form quotes too "
            "tight for a position that is hard to close; set max_position, or use more factors"
        )
    if overridden := _curves_overridden_by_tiers(market):
        yield (
            f"a tier's desk-wide fill takes the place of the own fill of {_some(overridden)}; "
            "set tiers.NAME.fill in the asset to keep them apart"
        )


def _curves_overridden_by_tiers(market: Market) -> list[str]:
    desk = market.desk
    desk_wide = {name for name, tier in desk.tiers.items() if tier.fill is not None}
    names = []
    for asset in desk.assets if desk_wide else ():
        for layers in (overrides_of(asset, side) for side in SIDES):
            fill = next((layer.fill for layer in layers if layer.fill), desk.flow.fill)
            own_tiers = {name for layer in layers for name in layer.tiers or ()}
            if fill != desk.flow.fill and desk_wide - own_tiers:
                names.append(asset.id)
                break
    return names


def _some(names: list[str]) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(map(repr, names[:3])) + more
