"""The desk's fill curves as records."""

import math
from dataclasses import dataclass

import numpy as np

from rfq_solver.arrays import Floats, Records
from rfq_solver.desk.curves.base import FillCurve
from rfq_solver.desk.curves.splines import shape_key, tabulate
from rfq_solver.desk.flows import SideFlow
from rfq_solver.kernels.curves import settle_curves
from rfq_solver.kernels.layout import CURVE
from rfq_solver.kernels.spline import REACH

_OWN_FIELDS = ["shape", "location", "width", "inverse_width", "floor", "floor_cost"]
_OWN_FIELDS += ["least_delta", "standard_floor", "markout"]


@dataclass(frozen=True)
class CurveTable:
    usual: Records  # (assets, 2 sides, 1 + tiers), at the usual size and competition
    shapes: list[FillCurve]  # one curve of each standard shape
    splines: Floats

    def of_requests(self, requests: Records) -> tuple[Records, Floats]:
        """The curve that each request meets, and its H'(0) and H''(0)."""
        curves, slopes = settled(self.usual, self.splines, requests)
        moved = (curves["has_effects"] > 0) & np.isfinite(curves["least_delta"])
        for shape in np.unique(curves["shape"][moved]):
            some = curves[chosen := moved & (curves["shape"] == shape)]
            floors = (some["floor"] - some["location"]) * some["inverse_width"]
            costs = self.shapes[shape].standard_cost(floors)
            curves["floor_cost"][chosen] = np.clip(costs, -REACH, REACH)
        return curves, slopes


def settled(usual: Records, splines: Floats, requests: Records) -> tuple[Records, Floats]:
    curves = usual[requests["asset"], (requests["change"] < 0).astype(int), requests["tier"]]
    slopes = np.empty((len(curves), 2))
    settle_curves(splines, curves, np.abs(requests["change"]), requests["dealers"].copy(), slopes)
    return curves, slopes


def build_curves(flows: list[tuple[SideFlow, SideFlow]], multipliers: Floats) -> CurveTable:
    sides = [flow for pair in flows for flow in pair]
    shapes: dict[object, tuple[int, FillCurve]] = {}
    known: dict[tuple[int, float | None], tuple[float, ...]] = {}
    rows = []
    for flow in sides:
        for curve, markout in zip(flow.curves, flow.markouts, strict=True):
            key = (id(curve), flow.max_through_mid)
            if key not in known:
                shape = shapes.setdefault(shape_key(curve), (len(shapes), curve))[0]
                known[key] = (shape, *_curve_row(curve, flow.max_through_mid))
            rows.append((*known[key], markout))
    curves = np.zeros(len(rows), CURVE)
    for field, column in zip(_OWN_FIELDS, np.array(rows).T, strict=True):
        curves[field] = column
    splines = np.stack([tabulate(curve).coefficients for _, curve in shapes.values()])
    unused = np.zeros(len(rows))
    settle_curves(splines, curves, unused, unused, np.empty((len(rows), 2)))
    _add_effects(curves.reshape(len(sides), -1), sides, np.repeat(multipliers, 2))
    usual = curves.reshape(len(flows), 2, -1)
    return CurveTable(usual, [curve for _, curve in shapes.values()], splines)


def _curve_row(curve: FillCurve, max_through_mid: float | None) -> tuple[float, ...]:
    shape, location, width = tabulate(curve), curve.location, curve.width
    if max_through_mid is None:
        least, standard_floor = -math.inf, shape.default_floor
        floor, floor_cost = location + width * standard_floor, shape.default_floor_cost
    else:
        least, standard_floor = -max_through_mid, shape.lowest_quote
        floor = max(least, location + width * standard_floor)
        floor_cost = float(curve.standard_cost(np.array([(floor - location) / width]))[0])
    floor_cost = min(max(floor_cost, -REACH), REACH)
    return location, width, 1 / width, floor + 0.0, floor_cost, least, standard_floor


def _add_effects(curves: Records, sides: list[SideFlow], multipliers: Floats) -> None:
    curves["usual"] = curves["least"] = curves["most"] = 1
    for row, (flow, multiplier) in enumerate(zip(sides, multipliers, strict=True)):
        for column, (effect, unit) in enumerate(
            ((flow.size_effect, multiplier), (flow.competition, 1.0))
        ):
            if effect is not None:
                curves["has_effects"][row] = 1
                figures = {"usual": effect.usual * unit, "shift": effect.alpha}
                figures |= {"least": effect.range[0] * unit, "most": effect.range[1] * unit}
                for field, figure in (figures | {"stretch": effect.beta}).items():
                    curves[field][row, :, column] = figure
