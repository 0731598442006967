"""Solving on finer and finer grids until two in a row agree on the quotes that are used."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rfq_solver.errors import SolveError
from rfq_solver.grid.accuracy import QuoteError, compare_quotes
from rfq_solver.grid.assembly import grid_tables
from rfq_solver.grid.ladder import GROWTH, Ladder, Progress, scaled_points
from rfq_solver.grid.paper import paper_points
from rfq_solver.grid.probes import ProbeSets
from rfq_solver.grid.problem import FactorProblem, Solution
from rfq_solver.grid.smoothing import smoothed
from rfq_solver.grid.warm_start import Start
from rfq_solver.kernels.layout import CATMULL_ROM, Tables

# In nanoseconds of one core, estimated from counts. A cheap grid is always tried. A dear one is
# tried while refining pays; it does not where a tight limit puts true steps in the value.
_CHEAP_EFFORT = 1e9
_LAST_RESORT_EFFORT = 5e9
_MOST_EFFORT = 60e9
_PAYING_GAIN = 2.0
# Shares of the spread: what a solve aims for, and the most that it may publish if it cannot.
DEFAULT_TOLERANCE = 0.002
WORST_PUBLISHED = 0.05
# The same two, for the books and sizes that the policy seldom meets.
OUTER_TOLERANCE = 0.1
WORST_OUTER = 1.0
# Grids that differ by more than this there are taken to be resolving ripples. See `smoothing`.
_RIPPLING = 0.15


@dataclass(frozen=True)
class Refined:
    solution: Solution
    tables: Tables
    check: Tables  # what the quotes were compared with
    error: QuoteError  # of the trades that the policy makes
    outer_error: QuoteError
    level: int
    history: tuple[tuple[int, float], ...]  # nodes and quote error, for each grid that has one
    smoothed: bool = False

    def shortfall(self, tolerance: float) -> float:
        """Above one if either tolerance is missed."""
        shares = (self.error.relative / tolerance, self.outer_error.relative / OUTER_TOLERANCE)
        return max(shares) if np.isfinite(shares).all() else math.inf

    @property
    def publishable(self) -> bool:
        return self.error.relative <= WORST_PUBLISHED and self.outer_error.relative <= WORST_OUTER


class Refinement:
    def __init__(self, problem: FactorProblem, tolerance: float, progress: Progress) -> None:
        self.problem, self.probes, self._tolerance = problem, ProbeSets(problem), tolerance
        self._ladder, self._outer = Ladder(problem, tolerance, progress), self.probes.wider(False)

    def run(self, start: Start | None) -> Refined:
        problem, ladder, solver = self.problem, self._ladder, self.problem.market.desk.solver
        on_lattice = problem.frame.lattice
        if solver.method == "paper":
            # A third of the points a side adds little to the scheme's cost.
            points = solver.points or paper_points(problem)
            coarse = grid_tables(problem, ladder.solve_as_the_paper(scaled_points(points, 1 / 3)))
            return self._checked(ladder.solve_as_the_paper(points), coarse, 1)
        if on_lattice and not problem.market.desk.horizon:
            return self._between_nodes(ladder.solve(1, 0, start), 1)
        if solver.points and not on_lattice:
            level, fewer = ladder.level_for(solver.points), scaled_points(solver.points, 1 / GROWTH)
            ladder.check_size(level, solver.points)
            check = grid_tables(problem, ladder.solve(level - 1, fewer, start, rough=True))
            solution = ladder.solve(level, solver.points, start or self._start(check))
            best = self._checked(solution, check, level)
        else:
            best = self._climb(start)
        if best.solution.grid.aligned[: problem.factors.count].any():
            between = self._between_nodes(best.solution, best.level)
            if between.error.relative > best.error.relative:
                return replace(between, history=best.history)
        return best

    def _climb(self, start: Start | None) -> Refined:
        problem, ladder, tolerance = self.problem, self._ladder, self._tolerance
        level = start.level if start else 1
        check = grid_tables(problem, ladder.solve(level - 1, ladder.points(level - 1), start, True))
        tried: list[Refined] = []
        while True:
            guide = start if start and not tried else self._start(check)
            try:
                last = self._checked(ladder.solve(level, ladder.points(level), guide), check, level)
            except SolveError:  # too large, or astray: a coarser solution stands on its own error
                if not tried:
                    raise
                break
            shortfall = last.shortfall(tolerance)
            best_before = min((found.shortfall(tolerance) for found in tried), default=math.inf)
            tried.append(last)
            fit = any(found.publishable for found in tried)
            effort = _CHEAP_EFFORT if fit else _LAST_RESORT_EFFORT
            if problem.market.desk.solver.tolerance or shortfall * _PAYING_GAIN < best_before:
                effort = _MOST_EFFORT
            if shortfall <= 1 or not ladder.affords(level + 1, last.solution, effort):
                break
            level, check = level + 1, grid_tables(problem, last.solution)
        # Where the value has true steps, the finest grid is not always the steadiest.
        best = min(tried, key=lambda found: (not found.publishable, found.shortfall(tolerance)))
        return replace(best, history=tuple(found.history[0] for found in tried))

    def _start(self, coarse: Tables) -> Start:
        return Start((coarse,), 0, np.eye(self.problem.factors.count))

    def _checked(self, solution: Solution, check: Tables, level: int) -> Refined:
        tables = grid_tables(self.problem, solution)
        found = self._compared(solution, tables, check, level)
        solver = self.problem.market.desk.solver
        exact = self.problem.frame.lattice or solver.method == "paper" or solver.tolerance
        if exact or found.outer_error.relative <= _RIPPLING:
            return found
        tables, check = (smoothed(self.problem, each) for each in (tables, check))
        smooth = replace(self._compared(solution, tables, check, level), smoothed=True)
        return min(found, smooth, key=lambda each: each.shortfall(self._tolerance))

    def _compared(self, solution: Solution, tables: Tables, check: Tables, level: int) -> Refined:
        error = compare_quotes(self.problem, tables, check, self.probes.traded, worst_kind=False)
        outer = compare_quotes(self.problem, tables, check, self._outer, worst_kind=True)
        history = ((len(solution.grid.nodes), error.absolute),)
        return Refined(solution, tables, check, error, outer, level, history)

    def _between_nodes(self, solution: Solution, level: int) -> Refined:
        """An aligned axis is never refined. Its error shows against another cubic."""
        check = grid_tables(self.problem, replace(solution, interpolation=CATMULL_ROM))
        return self._checked(solution, check, level)
