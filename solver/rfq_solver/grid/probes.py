"""The books and the trades at which a solution is judged."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from rfq_solver.arrays import Flags, Floats, Records
from rfq_solver.grid.problem import FactorProblem
from rfq_solver.kernels.layout import Tables
from rfq_solver.kernels.probing import probe_grid

# The wider probes fill the region out to this many typical deviations, or this share of its radius.
_DEVIATIONS = 4
_SHARE_OF_REGION = 0.75
# As many as are cheap: with few, one that falls on a kink of the value would decide the result.
_FEWEST_BOOKS, _MOST_BOOKS, _PROBED_QUOTES = 48, 256, 12_000
_MOST_KINDS = 600
# Real books have fatter tails than the normal law that stands for them.
_FAT_TAILS = 1.2


class Probes(NamedTuple):
    kinds: Records
    factors: Floats  # (books, k), whitened
    weights: Floats  # (kinds, books); zero for a trade that leaves the region
    before: float  # see `probe_grid`

    def costs_and_deltas(self, tables: Tables, day: float) -> Floats:
        out = np.empty((2, *self.weights.shape))
        probe_grid(tables, day, points_on(tables, self.factors), self.kinds, self.before, out)
        return out


class ProbeSets:
    def __init__(self, problem: FactorProblem) -> None:
        self._problem, count = problem, problem.factors.count
        kinds, self._chosen = problem.kinds, slice(None)
        if len(kinds) > _MOST_KINDS:
            order = np.argsort(self._moves(kinds, lengths=True), kind="stable")
            self._chosen = order[np.linspace(0, len(kinds) - 1, _MOST_KINDS).astype(int)]
        wanted = np.clip(_PROBED_QUOTES // len(kinds[self._chosen]), _FEWEST_BOOKS, _MOST_BOOKS)
        self.rays, self._depths = even_rays(count, int(wanted))

    @cached_property
    def traded(self) -> Probes:
        """The default policy's trades, by volume. Each is centred on a book of its normal law."""
        problem, count = self._problem, self._problem.factors.count
        loadings, books = problem.factors.loadings, problem.form.books
        variances, axes = np.linalg.eigh(books.covariance_of(loadings))
        # Wide enough to show a slope, even where the book hardly moves.
        root = _FAT_TAILS * (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        root += np.diag(np.minimum(problem.frame.deviations, problem.frame.radii) / 20)
        lengths = np.sqrt(2 * gammaincinv(max(count, 1) / 2, self._depths))
        factors = books.mean @ loadings + (self.rays * lengths) @ root
        kinds = problem.kinds[self._chosen]
        half = self._moves(kinds)[:, None] / 2
        inside = self._within(factors - half) & self._within(factors + half)
        return Probes(kinds, factors, problem.volumes[self._chosen, None] * inside, 0.5)

    def wider(self, at_edge: bool) -> Probes:
        """Every kind alike, and sizes between them: well out, or in the region's last quarter."""
        frame, kinds = self._problem.frame, self._problem.kinds[self._chosen].copy()
        between = kinds.copy()
        between["change"] *= 0.618
        kinds = np.concatenate([kinds, between])
        if at_edge:
            factors = self.rays * frame.radii
            shares = _SHARE_OF_REGION + (1 - _SHARE_OF_REGION) * self._depths
        else:
            ordinary = (_DEVIATIONS * frame.deviations + frame.centre) / _SHARE_OF_REGION
            factors = self.rays * np.minimum(ordinary, frame.radii)
            shares = _SHARE_OF_REGION * self._depths ** (1 / max(len(frame.radii), 1))
        factors = factors * shares / np.maximum(frame.in_box(factors), 1)[:, None]
        inside = self._within(factors + self._moves(kinds)[:, None])
        return Probes(kinds, factors, inside.astype(np.float64), 0.0)

    def _moves(self, kinds: Records, lengths: bool = False) -> Floats:
        moves: Floats = kinds["change"][:, None] * self._problem.factors.loadings[kinds["asset"]]
        return np.linalg.norm(moves, axis=1) if lengths else moves

    def _within(self, factors: Floats) -> Flags:
        frame = self._problem.frame
        inside: Flags = ((factors / frame.radii) ** 2).sum(axis=-1) <= 1
        return inside & (frame.in_box(factors) <= 1) if np.isfinite(frame.bounds).any() else inside


def even_rays(count: int, wanted: int) -> tuple[Floats, Floats]:
    """Unit vectors, and a number from zero to one for each.

    They are evenly spread, and mirrored so that the arbitrary signs of the factors do not matter.
    """
    if not count:
        return np.zeros((1, 0)), np.full((1, 1), 0.5)
    mirrors = np.array(list(itertools.product((1, -1), repeat=count)))
    numbers = np.arange(wanted // len(mirrors)) + 0.5
    directions = ndtri(0.5 + np.outer(numbers, np.sqrt([2, 3, 5])[:count]) % 1 / 2)
    rays = (mirrors[:, None] * directions).reshape(-1, count)
    depths = np.tile(numbers / len(numbers), len(mirrors))[:, None]
    return rays / np.linalg.norm(rays, axis=1, keepdims=True), depths


def points_on(tables: Tables, factors: Floats) -> Floats:
    """Rows of whitened factors, as points of the tables' grid."""
    count = factors.shape[1]
    points = np.zeros((len(factors), 3))
    points[:, :count] = factors @ np.linalg.inv(tables.header[0]["to_factors"][:count, :count]).T
    return points
