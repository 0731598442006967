"""The flow of each asset and side, once the desk's defaults and overrides are applied."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from rfq_quoter.solver.curves.base import FillCurve
from rfq_quoter.solver.desk.schema import Asset, AssetFlow, DeskFields, Flow
from rfq_quoter.solver.desk.sizes import Atoms
from rfq_quoter.solver.errors import DeskError, Problem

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
    overrides = list(overrides_of(asset, side))
    layers: list[Flow] = [*overrides, desk.flow]

    def first(key: str) -> Any:
        return next((value for layer in layers if (value := getattr(layer, key)) is not None), None)

    def required(key: str, value: Any) -> Any:
        if value is None:
            message = (
                f"is missing for the {side} of {asset.id!r}; set it here or in assets[{index}]"
            )
            raise DeskError([Problem(f"flow.{key}", message)])
        return value

    plain = first("fill")
    tiered = {}
    for name, tier in desk.tiers.items():
        own = (layer.tiers[name].fill for layer in overrides if name in (layer.tiers or ()))  # type: ignore[index]
        tiered[name] = required("fill", next(own, tier.fill or plain))
    if plain is None and tiered:
        plain = tiered[max(tiered, key=lambda name: desk.tiers[name].share)]
    sizes = required("sizes", first("sizes"))
    atoms = sizes.atoms(asset.max_size or math.inf)
    return SideFlow(
        rate=required("rate", first("rate")),
        atoms=atoms,
        blurs=sizes.blurs(atoms),
        max_through_mid=first("max_through_mid"),
        curves=(required("fill", plain), *tiered.values()),
    )


def overrides_of(asset: Asset, side: str) -> Iterator[AssetFlow]:
    """The asset's own tables for one side, the most specific first."""
    return (layer for layer in (getattr(asset, side), asset.flow) if layer is not None)
