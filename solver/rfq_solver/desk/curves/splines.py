"""Tables of a standard curve F: its best quote, its Hamiltonian, and F itself.

    quote(p) = argmax_x F(x)·(x − p)        hamiltonian(p) = max_x F(x)·(x − p)

Each is a cubic Hermite spline on knots that are even within each octave of 1 + |p|, so that a
kernel finds the segment from the bits of a float, with no logarithm and no search.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.desk.curves.base import FillCurve
from rfq_solver.kernels.spline import OCTAVES, REACH, SEGMENT_BITS

DEFAULT_FLOOR_FILL = 0.99

_ONE_SIDE = np.append(
    np.outer(2.0 ** np.arange(OCTAVES), 1 + np.arange(1 << SEGMENT_BITS) / (1 << SEGMENT_BITS)) - 1,
    2.0**OCTAVES - 1,
)
_KNOTS = np.stack([_ONE_SIDE, -_ONE_SIDE])
INNER_KNOTS = _KNOTS[:, :-1].ravel()  # of each segment
_SAMPLES = np.sinh(np.linspace(-14, 14, 2801))


class Shape(NamedTuple):
    """A standard curve, tabulated. All in the standard curve's own units."""

    coefficients: Floats  # (3 functions, segments, 4 powers of the distance from the inner knot)
    default_floor: float  # where F is 99%
    default_floor_cost: float  # the cost whose best quote that is
    lowest_quote: float  # where F reaches one, or the table ends


class _Key:
    """A curve that equals any other of the same standard shape."""

    def __init__(self, curve: FillCurve) -> None:
        self.curve = curve

    def __hash__(self) -> int:
        return hash(shape_key(self.curve))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and shape_key(self.curve) == shape_key(other.curve)


def shape_key(curve: FillCurve) -> tuple[str, tuple[float, ...]]:
    return curve.curve, curve.shape


def tabulate(curve: FillCurve) -> Shape:
    """Raises ValueError if the curve breaks the paper's hypotheses (H)."""
    return _tabulate(_Key(curve))


@lru_cache(maxsize=2048)
def _tabulate(key: _Key) -> Shape:
    curve = key.curve
    fills = curve.standard_fill(_SAMPLES)
    costs = curve.standard_cost(_SAMPLES)
    _check_hypotheses(fills, costs)
    quotes, quote_slopes = _best_quotes(curve, costs)
    best_fills = curve.standard_fill(quotes)
    knot_fills = curve.standard_fill(_KNOTS)
    coefficients = np.stack(
        [
            _hermite(quotes, quote_slopes),
            _hermite(best_fills * (quotes - _KNOTS), -best_fills),
            _hermite(knot_fills, -knot_fills / curve.standard_markup(_KNOTS)),
        ]
    )
    lowest = float(quotes[1, -2])
    if fills[0] > 1:
        lowest = max(lowest, _where_fill_is(curve, fills, 1.0))
    floor = _where_fill_is(curve, fills, DEFAULT_FLOOR_FILL)
    floor_cost = float(curve.standard_cost(np.array([floor]))[0])
    return Shape(coefficients, floor, floor_cost, lowest)


def _check_hypotheses(fills: Floats, costs: Floats) -> None:
    # f·f''/f'² < 2 says exactly that the cost x − markup(x) rises with the quote x.
    if np.any(np.diff(fills) > 0) or fills[-1] > 1e-4:
        raise ValueError("the fill probability must fall to zero as delta grows")
    if np.any(np.diff(costs[costs > -1e12]) <= 0) or costs[-1] < REACH + 2:
        raise ValueError(
            "the curve's tail is too heavy for one best quote to exist (it breaks the paper's "
            "hypothesis f·f''/f'² < 2); use a steeper curve"
        )


def _best_quotes(curve: FillCurve, costs: Floats) -> tuple[Floats, Floats]:
    """Solve x − markup(x) = p at every knot, by Newton's method from an interpolated start."""
    usable = costs > -1e12
    quotes = np.interp(_KNOTS, costs[usable], _SAMPLES[usable])
    for _ in range(3):
        step = 1e-5 * (1 + np.abs(quotes))
        rise = curve.standard_markup(quotes + step) - curve.standard_markup(quotes - step)
        slopes = 1 / (1 - rise / (2 * step))
        quotes = quotes - (curve.standard_cost(quotes) - _KNOTS) * slopes
    return quotes, slopes


def _where_fill_is(curve: FillCurve, fills: Floats, level: float) -> float:
    x = np.array([np.interp(-level, -fills, _SAMPLES)])
    for _ in range(3):
        x = x + (1 - level / curve.standard_fill(x)) * curve.standard_markup(x)
    return float(x[0])


def spline_of(function: Callable[[Floats], Floats], slope: Callable[[Floats], Floats]) -> Floats:
    return _hermite(function(_KNOTS), slope(_KNOTS))


def _hermite(values: Floats, slopes: Floats) -> Floats:
    widths = np.diff(_KNOTS)
    chords = np.diff(values) / widths
    inner, outer = slopes[:, :-1], slopes[:, 1:]
    square = (3 * chords - 2 * inner - outer) / widths
    cube = (inner + outer - 2 * chords) / widths**2
    return np.stack([values[:, :-1], inner, square, cube], axis=-1).reshape(-1, 4)
