"""A model's tables, with the look-ups that turn names into places in them."""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.desk.desk import Desk
from rfq_solver.desk.flows import side_flows
from rfq_solver.kernels.layout import Tables
from rfq_solver.quoting.inputs import unknown


class Listing(NamedTuple):
    place: int
    mid: float
    multiplier: float
    # The tick as it was written, so that whole ticks print with no floating-point tail.
    tick: tuple[int, int] | None
    fills: tuple[tuple[Callable[[float], float], ...], ...]  # by side, then tier


class Pricer:
    def __init__(self, desk: Desk, tables: Tables) -> None:
        self.tables = tables
        self.places = {asset.id: place for place, asset in enumerate(desk.assets)}
        self.tiers: dict[str | None, int] = {name: n for n, name in enumerate((None, *desk.tiers))}
        self.horizon_days = float(tables.header[0]["horizon_days"])
        self.modal_size = tables.stiffness.shape[1]
        self.listings = {
            asset.id: Listing(
                place,
                asset.mid,
                asset.multiplier,
                Fraction(repr(asset.tick)).as_integer_ratio() if asset.tick else None,
                tuple(tuple(curve.probability for curve in flow.curves) for flow in pair),
            )
            for place, (asset, pair) in enumerate(zip(desk.assets, side_flows(desk), strict=True))
        }

    def listing(self, asset: str) -> Listing:
        try:
            return self.listings[asset]
        except (KeyError, TypeError):
            raise unknown("asset", "asset", asset, self.listings) from None

    def tier(self, name: str | None) -> int:
        try:
            return self.tiers[name]
        except (KeyError, TypeError):
            raise unknown("tier", "tier", name, filter(None, self.tiers)) from None

    @cached_property
    def has_residual(self) -> bool:
        """Whether η can be anything but zero."""
        tables = self.tables
        return bool(tables.curvature.any() or tables.assets["residual_drift"].any()) or bool(
            np.any(np.diag(self.persistent_risk) > 1e-10 * np.diag(tables.covariance))
        )

    @cached_property
    def persistent_risk(self) -> Floats:
        """Q: x'Qx is the residual risk that is left of x once flow has shed its factors."""
        loadings, hedge = self.tables.assets["loading"], self.tables.assets["hedge"]
        residual = self.tables.covariance - loadings @ loadings.T
        residual -= (residual @ hedge) @ loadings.T
        persistent: Floats = residual - loadings @ (hedge.T @ residual)
        return persistent
