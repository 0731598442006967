"""Passing over RFQs whose client would refuse even the tightest quote that could be made.

Most RFQs do not trade, and for most of those a few multiplications show it. The screen only ever
saves work: every trade is priced by `pricing`, and results are the same without it.
"""

from typing import NamedTuple

import numpy as np

from rfq_solver.arrays import Floats, Records
from rfq_solver.kernels.interpolation import Point
from rfq_solver.kernels.jit import inline
from rfq_solver.kernels.spline import clamp

BINS = 256
# In widths of its curve, a kind of RFQ costs at least
# base + skew·point + pull·(ΔA·x)[asset] − length·(the steepest slope of u nearby).
BOUND = np.dtype(
    [("base", "f8"), ("skew", "f8", (3,)), ("pull", "f8"), ("length", "f8"), ("shape", "u8")]
)


class Screen(NamedTuple):
    bounds: Records  # BOUND, for each kind of request
    steepest: Floats  # for each node of the grid's box
    refused_above: Floats  # (shapes, BINS): the cost past which a uniform in that bin never trades


@inline
def _nearest(coordinate: float, nodes: int) -> int:
    return int(clamp(coordinate + (nodes >> 1) + 0.5, 0.0, nodes - 1.0))


@inline
def steepest_near(screen: Screen, point: Point) -> float:
    rows, columns, layers = screen.steepest.shape
    node = (_nearest(point[0], rows), _nearest(point[1], columns), _nearest(point[2], layers))
    return float(screen.steepest[node])


@inline
def surely_refused(
    screen: Screen, kind: int, uniform: float, point: Point, steepest: float, pull: float
) -> bool:
    bound = screen.bounds[kind]
    skew = bound["skew"][0] * point[0] + bound["skew"][1] * point[1] + bound["skew"][2] * point[2]
    least = bound["base"] + skew + bound["pull"] * pull - bound["length"] * steepest
    return bool(least > screen.refused_above[bound["shape"], np.uint32(uniform * BINS)])
