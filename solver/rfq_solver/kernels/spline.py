"""Reading the tables of `curves.splines`."""

import math

import numpy as np

from rfq_solver.arrays import Floats, Records
from rfq_solver.kernels.jit import bits_float, float_bits, inline, kernel

QUOTE, HAMILTONIAN, FILL = 0, 1, 2
SEGMENT_BITS = 4
OCTAVES = 16
HALF_SEGMENTS = OCTAVES << SEGMENT_BITS
REACH = 2.0**OCTAVES - 1.5
_SHIFT = 52 - SEGMENT_BITS
_SEGMENT_OF_ONE = 1023 << SEGMENT_BITS


@inline
def clamp(x: float, low: float, high: float) -> float:
    """NaN gives `low`, so that no index is ever made from one."""
    x = x if x > low else low
    return x if x < high else high


@inline
def locate(x: float) -> tuple[int, float]:
    """The segment that holds x, for |x| ≤ REACH, and the distance from its inner knot."""
    shifted = abs(x) + 1.0
    leading = float_bits(shifted) >> _SHIFT
    offset = math.copysign(shifted - bits_float(leading << _SHIFT), x)
    return leading - _SEGMENT_OF_ONE + (HALF_SEGMENTS if x < 0 else 0), offset


@inline
def cubic_at(table: Floats, segment: int, offset: float) -> tuple[float, float]:
    """Value and slope."""
    row = np.uint64(segment)
    cubed = offset * table[row, 3]
    inner = table[row, 2] + cubed
    outer = table[row, 1] + offset * inner
    return table[row, 0] + offset * outer, outer + offset * (inner + cubed)


@inline
def spline_at(splines: Floats, shape: int, function: int, x: float) -> tuple[float, float]:
    segment, offset = locate(x)
    return cubic_at(splines[np.uint64(shape), function], segment, offset)


@inline
def best_delta(splines: Floats, curve: Records, cost: float) -> float:
    """δ*(cost): the best quote for a trade that costs the dealer `cost` a unit."""
    x = (cost - curve["location"]) * curve["inverse_width"]
    within = clamp(x, -REACH, REACH)
    quote, slope = spline_at(splines, curve["shape"], QUOTE, within)
    delta = curve["location"] + curve["width"] * (quote + slope * max(x - within, 0.0))
    return float(curve["floor"] if delta < curve["floor"] else delta)


@inline
def fill_at(splines: Floats, curve: Records, delta: float) -> float:
    x = clamp((delta - curve["location"]) * curve["inverse_width"], -REACH, REACH)
    return spline_at(splines, curve["shape"], FILL, x)[0]


@kernel
def expand_curves(splines: Floats, curves: Records, slopes: Floats) -> None:
    """Fill in each curve's margin, and give H'(0) and H''(0) as if it had no floor."""
    for index in range(len(curves)):
        curve = curves[index]
        curve["margin"] = best_delta(splines, curve, 0.0)
        curve["margin_fill"] = fill_at(splines, curve, curve["margin"])
        x = clamp(-curve["location"] * curve["inverse_width"], -REACH, REACH)
        quote, quote_slope = spline_at(splines, curve["shape"], QUOTE, x)
        fill = -spline_at(splines, curve["shape"], HAMILTONIAN, x)[1]
        slopes[index, 0] = -fill
        # At the best quote, −F' = F/markup and markup = quote − cost.
        slopes[index, 1] = fill / (quote - x) * quote_slope * curve["inverse_width"]
