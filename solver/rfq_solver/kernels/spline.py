"""Reading the tables of `curves.splines`."""

import math

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.kernels.jit import bits_float, float_bits, inline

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
