"""The fill curve that one RFQ meets, and the best quote on it."""

import math
from typing import NamedTuple

from rfq_solver.arrays import Floats, Records
from rfq_solver.kernels.jit import inline, kernel
from rfq_solver.kernels.spline import FILL, HAMILTONIAN, QUOTE, REACH, clamp, spline_at

# The trapezoid rule for a normal law. Its weights fall to zero at the ends, so it is continuous.
_NODES, _SPACING = 20, 0.5
_LAST_DENSITY = math.exp(-((_NODES * _SPACING / 2) ** 2) / 2)
_RATIO_STEP = math.exp(-(_SPACING**2))
_BEND = -1.5


class Curve(NamedTuple):
    shape: int
    location: float
    width: float
    inverse_width: float
    floor: float
    markout: float


@inline
def curve_for(usual: Records, size: float, dealers: float) -> Curve:
    """`usual` is a CURVE record. `dealers` is zero for the usual competition."""
    location, width, floor = usual["location"], usual["width"], usual["floor"]
    inverse_width = usual["inverse_width"]
    if usual["has_effects"]:
        shift = stretch = 0.0
        for effect in range(2 if dealers > 0 else 1):
            held = clamp(dealers if effect else size, usual["least"][effect], usual["most"][effect])
            log_ratio = math.log(held / usual["usual"][effect])
            shift += usual["shift"][effect] * log_ratio
            stretch += usual["stretch"][effect] * log_ratio
        narrower = math.exp(-stretch)
        location, width = (location - shift * width) * narrower, width * narrower
        inverse_width = 1 / width
        floor = max(usual["least_delta"], location + width * usual["standard_floor"])
    return Curve(usual["shape"], location, width, inverse_width, floor, usual["markout"])


@inline
def best_delta(splines: Floats, curve: Curve, cost: float) -> float:
    """δ*(cost): the best quote for a trade that costs the dealer `cost` a unit, and its markout."""
    x = (cost + curve.markout - curve.location) * curve.inverse_width
    within = clamp(x, -REACH, REACH)
    quote, slope = spline_at(splines, curve.shape, QUOTE, within)
    delta = curve.location + curve.width * (quote + slope * max(x - within, 0.0))
    return float(curve.floor if delta < curve.floor else delta)


@inline
def fill_at(splines: Floats, curve: Curve, delta: float) -> float:
    x = clamp((delta - curve.location) * curve.inverse_width, -REACH, REACH)
    return spline_at(splines, curve.shape, FILL, x)[0]


@kernel
def settle_curves(
    splines: Floats, curves: Records, sizes: Floats, dealers: Floats, slopes: Floats
) -> None:
    """Move each curve to its size and competition, and fill in its margin.

    `slopes` gets H'(0) and H''(0), as if the curve had no floor.
    """
    for index in range(len(curves)):
        record = curves[index]
        curve = curve_for(record, sizes[index], dealers[index])
        record["location"], record["width"] = curve.location, curve.width
        record["inverse_width"], record["floor"] = curve.inverse_width, curve.floor
        record["margin"] = best_delta(splines, curve, 0.0)
        record["margin_fill"] = fill_at(splines, curve, record["margin"])
        x = clamp((curve.markout - curve.location) * curve.inverse_width, -REACH, REACH)
        quote, quote_slope = spline_at(splines, curve.shape, QUOTE, x)
        fill = -spline_at(splines, curve.shape, HAMILTONIAN, x)[1]
        slopes[index, 0] = -fill
        # At the best quote, −F' = F/markup and markup = quote − cost.
        slopes[index, 1] = fill / (quote - x) * quote_slope * curve.inverse_width


@inline
def _best_fill(splines: Floats, curve: Records, x: float) -> float:
    """−H' at a standard cost."""
    x = clamp(x, curve["floor_cost"], REACH)
    return float(max(-spline_at(splines, curve["shape"], HAMILTONIAN, x)[1], 0.0))


@kernel
def average_fills(
    splines: Floats, curves: Records, costs: Floats, deviations: Floats, out: Floats
) -> None:
    """For settled curves and normal costs, E[−H'] and E[H'']. A deviation of zero gives −H' alone.

    E[H''] comes from H' by Stein's identity, which holds for a cost far wider than the curve too.
    The nodes are fixed to the curve's bend: if they crossed it, the averages would move in steps.
    """
    for index in range(len(curves)):
        curve = curves[index]
        centre = (costs[index] + curve["markout"] - curve["location"]) * curve["inverse_width"]
        if deviations[index] == 0:
            out[0, index] = _best_fill(splines, curve, centre)
            continue
        deviation = max(deviations[index] * curve["inverse_width"], 1e-3)
        node = ((_BEND - centre) / deviation) % _SPACING - _SPACING * _NODES / 2
        density, ratio = math.exp(-node * node / 2), math.exp(-_SPACING * (node + _SPACING / 2))
        total = first = second = mean = moment = 0.0
        for _ in range(_NODES):
            weight = max(density - _LAST_DENSITY, 0.0)
            fill = _best_fill(splines, curve, centre + deviation * node)
            total, first, second = total + weight, first + weight * node, second + weight * node**2
            mean, moment = mean + weight * fill, moment + weight * node * fill
            node, density, ratio = node + _SPACING, density * ratio, ratio * _RATIO_STEP
        slope = (first * mean / total - moment) / second / deviation
        out[0, index], out[1, index] = mean / total, max(slope, 0.0) * curve["inverse_width"]
