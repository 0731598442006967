"""A desk as arrays, in exposures (quantity × multiplier)."""

import math
from dataclasses import dataclass

import numpy as np

from rfq_solver.arrays import Flags, Floats, Records
from rfq_solver.desk.covariance import price_covariance
from rfq_solver.desk.curves.base import FillCurve
from rfq_solver.desk.curves.splines import shape_key, tabulate
from rfq_solver.desk.desk import Desk
from rfq_solver.desk.flows import SideFlow, side_flows, tier_shares
from rfq_solver.kernels.layout import ASSET, CURVE, REQUEST
from rfq_solver.kernels.pricing import SLACK
from rfq_solver.kernels.sampling import build_alias
from rfq_solver.kernels.spline import REACH, expand_curves


@dataclass(frozen=True)
class Liquidity:
    """Sums over each asset's flow, with H expanded at zero cost. z is the size of an RFQ."""

    depth: Floats  # Σ rate·z·H'': how fast flow answers a skew
    imbalance: Floats  # Σ ±rate·z·H', bid less ask
    size_imbalance: Floats  # Σ ±rate·z²·H''
    diffusivity: Floats  # Σ rate·z²·fill: the variance that a day's trades add to the position
    volume: Floats  # Σ rate·z·fill
    typical_size: Floats  # the mean size of an RFQ
    trades_per_day: float
    margin_per_day: float


@dataclass(frozen=True)
class Market:
    desk: Desk
    covariance: Floats
    assets: Records
    curves: Records
    splines: Floats
    is_logistic: Flags  # for each shape
    requests: Records
    tradable: Records  # the requests within max_size
    liquidity: Liquidity

    @property
    def horizon_days(self) -> float:
        return self.desk.horizon.days if self.desk.horizon else math.inf

    def curves_of(self, requests: Records) -> Records:
        return self.curves[curve_index(requests)]


def build_market(desk: Desk) -> Market:
    flows = side_flows(desk)
    assets = _asset_records(desk)
    curves, shapes = _curve_records(flows)
    splines = np.stack([tabulate(curve).coefficients for curve in shapes])
    slopes = np.empty((*curves.shape, 2))
    expand_curves(splines, curves.reshape(-1), slopes.reshape(-1, 2))
    requests = _request_records(desk, flows)
    within = np.abs(requests["change"]) <= assets["max_size"][requests["asset"]] * SLACK
    tradable = requests[within]
    index = curve_index(tradable)
    return Market(
        desk=desk,
        covariance=price_covariance(desk),
        assets=assets,
        curves=curves,
        splines=splines,
        is_logistic=np.array([curve.curve == "logistic" for curve in shapes]),
        requests=requests,
        tradable=tradable,
        liquidity=_liquidity(tradable, slopes[index], curves["margin"][index], len(assets)),
    )


def curve_index(requests: Records) -> tuple[Records, Records, Records]:
    """Where each request's curve is in the table of curves."""
    return requests["asset"], (requests["change"] < 0).astype(int), requests["tier"]


def _asset_records(desk: Desk) -> Records:
    assets = np.zeros(len(desk.assets), ASSET)
    for field in ("multiplier", "mid", "tick", "drift"):
        assets[field] = [getattr(asset, field) or 0.0 for asset in desk.assets]
    for field in ("max_size", "max_position"):
        quantities = [getattr(asset, field) or math.inf for asset in desk.assets]
        assets[field] = assets["multiplier"] * quantities
    return assets


def _curve_records(flows: list[tuple[SideFlow, SideFlow]]) -> tuple[Records, list[FillCurve]]:
    shapes: dict[object, tuple[int, FillCurve]] = {}
    known: dict[tuple[int, float | None], tuple[float, ...]] = {}
    rows = []
    for flow in (flow for pair in flows for flow in pair):
        for curve in flow.curves:
            key = (id(curve), flow.max_through_mid)
            if key not in known:
                shape = shapes.setdefault(shape_key(curve), (len(shapes), curve))[0]
                known[key] = (shape, *_curve_row(curve, flow.max_through_mid))
            rows.append(known[key])
    curves = np.array(rows, CURVE).reshape(len(flows), 2, -1)
    return curves, [curve for _, curve in shapes.values()]


def _curve_row(curve: FillCurve, max_through_mid: float | None) -> tuple[float, ...]:
    shape, location, width = tabulate(curve), curve.location, curve.width
    if max_through_mid is None:
        floor, floor_cost = location + width * shape.default_floor, shape.default_floor_cost
    else:
        floor = max(-max_through_mid, location + width * shape.lowest_quote)
        floor_cost = float(curve.standard_cost(np.array([(floor - location) / width]))[0])
    return location, width, 1 / width, floor + 0.0, min(max(floor_cost, -REACH), REACH), 0.0, 0.0


def _request_records(desk: Desk, flows: list[tuple[SideFlow, SideFlow]]) -> Records:
    shares = [(tier, share) for tier, share in enumerate(tier_shares(desk)) if share > 0]
    requests = np.array(
        [
            (index, tier, sign * size * asset.multiplier, flow.rate * share * chance, blur, 0.0, 0)
            for index, (asset, pair) in enumerate(zip(desk.assets, flows, strict=True))
            for sign, flow in zip((1, -1), pair, strict=True)
            if flow.rate > 0
            for tier, share in shares
            for (size, chance), blur in zip(flow.atoms, flow.blurs, strict=True)
        ],
        REQUEST,
    )
    build_alias(requests, float(requests["rate"].sum()), np.empty(len(requests), np.int64))
    return requests


def _liquidity(requests: Records, slopes: Floats, margins: Floats, assets: int) -> Liquidity:
    def per_asset(terms: Floats) -> Floats:
        return np.bincount(requests["asset"], requests["rate"] * terms, assets).astype(np.float64)

    change, size = requests["change"], np.abs(requests["change"])
    fill, curvature = -slopes[:, 0], slopes[:, 1]
    return Liquidity(
        depth=per_asset(size * curvature),
        imbalance=per_asset(-change * fill),
        size_imbalance=per_asset(change * size * curvature),
        diffusivity=per_asset(size**2 * fill),
        volume=per_asset(size * fill),
        typical_size=per_asset(size) / per_asset(np.ones_like(size)),
        trades_per_day=float(per_asset(fill).sum()),
        margin_per_day=float(per_asset(size * fill * margins).sum()),
    )
