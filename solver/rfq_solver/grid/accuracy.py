"""A solve's own error: how far its quotes are from those of a coarser solve."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rfq_solver.arrays import Flags, Floats, Records
from rfq_solver.grid.problem import FactorProblem
from rfq_solver.kernels.layout import Tables
from rfq_solver.kernels.pricing import probe_quotes

# Probes fill the region out to this many typical deviations, or this share of its radius.
_DEVIATIONS = 4
_SHARE_OF_REGION = 0.75
# As many as are cheap: with few, one that falls on a kink of the value would decide the result.
_FEWEST_PROBES, _MOST_PROBES, _PROBED_QUOTES = 48, 512, 40_000
_MOST_KINDS = 2_000
_SHARES_OF_HORIZON_LEFT = (1.0, 0.61, 0.23, 0.047)


class QuoteError(NamedTuple):
    """Root mean square over the probed inventories, for the worst kind of RFQ and time."""

    absolute: float  # in price units
    spread: float  # of the RFQ that has that error
    relative: float  # the worst share of an RFQ's own spread: its delta, or its margin if more


def compare_quotes(
    problem: FactorProblem, fine: Tables, coarse: Tables, at_edge: bool = False
) -> QuoteError:
    """Where the dealer ordinarily trades or, `at_edge`, in the outer quarter of the region."""
    kinds = _probe_kinds(problem)
    factors = _probe_factors(problem, at_edge, _PROBED_QUOTES // len(kinds))
    counted = _lands_inside(problem, kinds, factors)
    weights = counted / np.maximum(counted.sum(axis=1, keepdims=True), 1)
    margins = problem.market.curves_of(kinds)["margin"]
    horizon = problem.market.horizon_days
    days = [(1 - left) * horizon for left in _SHARES_OF_HORIZON_LEFT]
    errors, shares = np.zeros((2, len(kinds)))
    for day in days if problem.market.desk.horizon else [0.0]:
        quotes = np.empty((2, len(kinds), len(factors)))
        calls = [
            (tables, day, points_on(tables, factors), kinds, out)
            for tables, out in zip((fine, coarse), quotes, strict=True)
        ]
        problem.crew.share(lambda arguments: probe_quotes(*arguments), calls)
        squares = weights * (quotes[0] - quotes[1]) ** 2
        spreads = np.maximum(quotes.min(axis=0), margins[:, None])
        errors = np.maximum(errors, np.sqrt(squares.sum(axis=1)))
        shares = np.maximum(shares, np.sqrt((squares / spreads**2).sum(axis=1)))
    worst = int(errors.argmax())
    spread = errors[worst] / shares[worst] if shares[worst] else margins[worst]
    return QuoteError(float(errors[worst]), float(spread), float(shares.max()))


def points_on(tables: Tables, factors: Floats) -> Floats:
    """Rows of whitened factors, as points of the tables' grid."""
    count = factors.shape[1]
    points = np.zeros((len(factors), 3))
    points[:, :count] = factors @ np.linalg.inv(tables.header[0]["to_factors"][:count, :count]).T
    return points


def _probe_kinds(problem: FactorProblem) -> Records:
    """The desk's own RFQs, and smaller ones of sizes that it never listed."""
    kinds = problem.kinds
    if 2 * len(kinds) <= _MOST_KINDS:
        between = kinds.copy()
        between["change"] *= 0.618
        return np.concatenate([kinds, between])
    lengths = (
        np.abs(kinds["change"]) * np.linalg.norm(problem.factors.loadings, axis=1)[kinds["asset"]]
    )
    chosen = np.linspace(0, len(kinds) - 1, min(len(kinds), _MOST_KINDS)).astype(int)
    return kinds[np.argsort(lengths)[chosen]]


def _probe_factors(problem: FactorProblem, at_edge: bool, wanted: int) -> Floats:
    """Evenly spread, and mirrored so that the arbitrary signs of the factors do not matter."""
    frame, count = problem.frame, problem.factors.count
    if not count:
        return np.zeros((1, 0))
    mirrors = np.array(list(itertools.product((1, -1), repeat=count)))
    numbers = np.arange(min(max(wanted, _FEWEST_PROBES), _MOST_PROBES) // len(mirrors)) + 0.5
    directions = ndtri(0.5 + np.outer(numbers, np.sqrt([2, 3, 5])[:count]) % 1 / 2)
    depths = np.tile(numbers / len(numbers), len(mirrors))[:, None]
    rays = (mirrors[:, None] * directions).reshape(-1, count)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    if at_edge:
        factors = rays * frame.radii
        shares = _SHARE_OF_REGION + (1 - _SHARE_OF_REGION) * depths
    else:
        ordinary = (_DEVIATIONS * frame.deviations + np.abs(frame.centre)) / _SHARE_OF_REGION
        factors = rays * np.minimum(ordinary, frame.radii)
        shares = _SHARE_OF_REGION * depths ** (1 / count)
    in_box = np.abs(factors @ np.linalg.inv(frame.axes).T / frame.bounds).max(axis=1, keepdims=True)
    probes: Floats = factors * shares / np.maximum(in_box, 1)
    return probes


def _lands_inside(problem: FactorProblem, kinds: Records, factors: Floats) -> Flags:
    frame = problem.frame
    moves = kinds["change"][:, None] * problem.factors.loadings[kinds["asset"]]
    start, step = factors / frame.radii, moves / frame.radii
    reach = (start**2).sum(axis=1) + 2 * step @ start.T + (step**2).sum(axis=1)[:, None]
    inside: Flags = reach <= 1
    if np.isfinite(frame.bounds).any():
        along = (factors + moves[:, None]) @ np.linalg.inv(frame.axes).T
        inside &= (np.abs(along) <= frame.bounds).all(axis=-1)
    return inside
