"""The flow of each asset and side, once the desk's defaults and overrides are applied."""

import math
from typing import NamedTuple

from rfq_solver.desk.curves.base import FillCurve
from rfq_solver.desk.schema import Asset, AssetFlow, DeskFields
from rfq_solver.desk.sizes import Atoms
from rfq_solver.errors import DeskError, Problem

SIDES = ("bid", "ask")


class SideFlow(NamedTuple):
    rate: float
    atoms: Atoms
    blurs: tuple[float, ...]  # for each atom; see `GammaSizes.blurs`
    max_through_mid: float | None
    # First the curve for an RFQ that names no tier, then one for each tier in the desk's order.
    curves: tuple[FillCurve, ...]


def tier_shares(desk: DeskFields) -> list[float]:
    """The share of the flow that meets each of `SideFlow.curves`."""
    total = math.fsum(tier.share for tier in desk.tiers.values())
    return [0.0, *(tier.share / total for tier in desk.tiers.values())] if desk.tiers else [1.0]


def side_flows(desk: DeskFields) -> list[tuple[SideFlow, SideFlow]]:
    """The bid and the ask of every asset."""
    return [
        (side_flow(desk, index, "bid"), side_flow(desk, index, "ask"))
        for index in range(len(desk.assets))
    ]


def side_flow(desk: DeskFields, index: int, side: str) -> SideFlow:
    asset = desk.assets[index]
    overrides = overrides_of(asset, side)
    rate, fill, sizes, floor = (
        desk.flow.rate,
        desk.flow.fill,
        desk.flow.sizes,
        desk.flow.max_through_mid,
    )
    tiered = {name: tier.fill for name, tier in desk.tiers.items()}
    for layer in reversed(overrides):
        rate = rate if layer.rate is None else layer.rate
        floor = floor if layer.max_through_mid is None else layer.max_through_mid
        fill, sizes = layer.fill or fill, layer.sizes or sizes
        if layer.tiers:
            tiered.update((name, own.fill) for name, own in layer.tiers.items())
    # Without a plain curve, an RFQ that names no tier is taken to come from the largest.
    largest = max(tiered, key=lambda name: desk.tiers[name].share, default=None)
    curves = [fill or (tiered[largest] if largest else None)]
    curves += [curve or fill for curve in tiered.values()]
    known = tuple(curve for curve in curves if curve is not None)
    if rate is None or sizes is None or len(known) < len(curves):
        key = "rate" if rate is None else "sizes" if sizes is None else "fill"
        message = f"is missing for the {side} of {asset.id!r}; set it here or in assets[{index}]"
        raise DeskError([Problem(f"flow.{key}", message)])
    atoms = sizes.atoms(asset.max_size or math.inf)
    return SideFlow(rate, atoms, sizes.blurs(atoms), floor, known)


def overrides_of(asset: Asset, side: str) -> list[AssetFlow]:
    """The asset's own tables for one side, the most specific first."""
    return [layer for layer in (getattr(asset, side), asset.flow) if layer is not None]
