"""Solving on finer and finer grids until two in a row agree on the quotes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfq_quoter.solver.arrays import Floats
from rfq_quoter.solver.assembly import grid_tables
from rfq_quoter.solver.desk.limits import MAX_MODEL_BYTES, MAX_POINTS
from rfq_quoter.solver.grid.accuracy import QuoteError, compare_quotes, points_on
from rfq_quoter.solver.grid.equation import TooLargeError
from rfq_quoter.solver.grid.horizon import solve_horizon, time_mesh
from rfq_quoter.solver.grid.nodes import Grid, lay_grid
from rfq_quoter.solver.grid.paper import paper_points, solve_paper
from rfq_quoter.solver.grid.problem import FactorProblem, Report, Solution
from rfq_quoter.solver.grid.stationary import solve_stationary
from rfq_quoter.solver.kernels.interpolation import sample_grid
from rfq_quoter.solver.kernels.layout import CATMULL_ROM, Tables

Progress = Callable[[float, str], None]

GROWTH = 1.5
_FIRST_POINTS = {0: 5, 1: 81, 2: 21, 3: 15}
_FIRST_STEPS_PER_E_FOLD = 6
_MOST_LEVELS = 9
# Nodes × kinds of RFQ × time steps: about a minute of one core.
_MOST_WORK = 5e9
_NEWTON_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Refined:
    solution: Solution
    tables: Tables
    error: QuoteError
    level: int
    history: tuple[tuple[int, float], ...]  # nodes and quote error, for each grid that has one


@dataclass(frozen=True)
class Start:
    """An earlier model of much the same desk."""

    tables: Tables
    turn: Floats  # (k, k): from this desk's whitened factors, as rows, to that model's
    level: int


def refine(
    problem: FactorProblem, tolerance: float, start: Start | None, progress: Progress
) -> Refined:
    if problem.market.desk.solver.method == "paper":
        return _paper(problem, progress)
    fixed = problem.market.desk.solver.points
    level = _level_of(problem, fixed) if fixed else (start.level if start else 1)
    ladder = _Ladder(problem, progress)
    if problem.frame.lattice is not None and not problem.market.desk.horizon:
        solution, tables = ladder.solve(ladder.grid(level), level, start)
        error = _between_nodes(problem, tables)
        return Refined(
            solution, tables, error, level, ((len(solution.grid.nodes), error.absolute),)
        )
    _, coarse = ladder.solve(ladder.grid(level - 1, fixed and _coarser(fixed)), level - 1, start)
    grid = ladder.grid(level, fixed)
    history: list[tuple[int, float]] = []
    best = None
    while True:
        guide = start if start and best is None else Start(coarse, np.eye(grid.factors), level)
        try:
            solution, tables = ladder.solve(grid, level, guide)
        except TooLargeError:
            if best is None:
                raise
            break
        error = compare_quotes(problem, tables, coarse)
        history.append((len(grid.nodes), error.absolute))
        best = Refined(solution, tables, error, level, tuple(history))
        if fixed or error.relative <= tolerance or not ladder.affords(level + 1, solution):
            break
        level, coarse = level + 1, tables
        grid = ladder.grid(level)
    if problem.frame.lattice is None:
        return best
    error = max(best.error, _between_nodes(problem, best.tables), key=lambda found: found.relative)
    return Refined(best.solution, best.tables, error, best.level, best.history)


class _Ladder:
    """Level n has GROWTH times the nodes on each axis, and the time steps, of level n − 1."""

    def __init__(self, problem: FactorProblem, progress: Progress) -> None:
        self._problem, self._progress, self._grids_done = problem, progress, 0

    def grid(self, level: int, points: int | None = None) -> Grid:
        return lay_grid(self._problem.frame, points or self._points(level))

    def affords(self, level: int, last: Solution) -> bool:
        problem, count = self._problem, last.grid.factors
        spatial = problem.frame.lattice is None and count > 0
        if level >= _MOST_LEVELS or (spatial and self._points(level) > MAX_POINTS[count]):
            return False
        growth = GROWTH ** (count * spatial + (problem.market.desk.horizon is not None))
        work = len(last.grid.nodes) * max(len(problem.kinds), 200) * len(last.days_left)
        return work * growth <= _MOST_WORK and last.values.nbytes * growth <= MAX_MODEL_BYTES

    def solve(self, grid: Grid, level: int, start: Start | None) -> tuple[Solution, Tables]:
        problem, report = self._problem, _stage(self._progress, self._grids_done, grid)
        self._grids_done += 1
        if problem.market.desk.horizon:
            days_left = time_mesh(problem, _FIRST_STEPS_PER_E_FOLD * GROWTH**level)
            if 8 * grid.active.size * len(days_left) > MAX_MODEL_BYTES:
                raise TooLargeError(
                    f"{len(days_left)} time steps of {grid.active.size:,} nodes pass the limit of "
                    f"{MAX_MODEL_BYTES // 10**6} MB for a model; lower solver.points"
                )
            solution = solve_horizon(problem, grid, days_left, 10 * _NEWTON_TOLERANCE, report)
        else:
            guess = _sample(start, grid) if start else None
            solution = solve_stationary(problem, grid, guess, _NEWTON_TOLERANCE, report)
        return solution, grid_tables(problem, solution)

    def _points(self, level: int) -> int:
        return 2 * round((_FIRST_POINTS[self._problem.factors.count] - 1) / 2 * GROWTH**level) + 1


def _level_of(problem: FactorProblem, points: int) -> int:
    """The level whose time steps suit a grid that the user chose."""
    return max(3, round(math.log(points / _FIRST_POINTS[problem.factors.count], GROWTH)))


def _coarser(points: int) -> int:
    return 2 * round((points - 1) / 2 / GROWTH) + 1


def _stage(progress: Progress, grids_done: int, grid: Grid) -> Report:
    """Each grid gets half of what is left of the bar, since no one knows how many will come."""
    name = f"solving on {len(grid.nodes):,} nodes"
    return lambda share: progress(1 - 0.6**grids_done * (1 - 0.4 * share), name)


def _sample(start: Start, grid: Grid) -> Floats:
    factors = grid.nodes @ grid.to_factors[: grid.factors].T @ start.turn
    values = np.empty(len(factors))
    sample_grid(start.tables, 0.0, points_on(start.tables, factors), values)
    return values


def _between_nodes(problem: FactorProblem, tables: Tables) -> QuoteError:
    """A lattice is exact at its nodes. Between them, the error shows against another cubic."""
    header = tables.header.copy()
    header["interpolation"] = CATMULL_ROM
    return compare_quotes(problem, tables, tables._replace(header=header))


def _paper(problem: FactorProblem, progress: Progress) -> Refined:
    """The error comes from a grid of a third the points a side, which adds little to the cost."""
    points = problem.market.desk.solver.points or paper_points(problem)
    results = []
    for done, size in enumerate((2 * max(points // 6, 1) + 1, points)):
        grid = lay_grid(problem.frame, size, sharp=True)
        solution = solve_paper(problem, grid, _stage(progress, done, grid))
        results.append(grid_tables(problem, solution))
    error = compare_quotes(problem, results[1], results[0])
    return Refined(solution, results[1], error, 1, ((len(grid.nodes), error.absolute),))
