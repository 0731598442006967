"""Solving on finer and finer grids until two in a row agree on the quotes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rfq_solver.errors import SolveError
from rfq_solver.grid.accuracy import QuoteError, compare_quotes
from rfq_solver.grid.assembly import grid_tables
from rfq_solver.grid.ladder import GROWTH, Ladder, Progress, scaled_points
from rfq_solver.grid.paper import paper_points
from rfq_solver.grid.problem import FactorProblem, Solution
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


@dataclass(frozen=True)
class Refined:
    solution: Solution
    tables: Tables
    check: Tables  # what the quotes were compared with
    error: QuoteError
    level: int
    history: tuple[tuple[int, float], ...]  # nodes and quote error, for each grid that has one


def refine(
    problem: FactorProblem, tolerance: float, start: Start | None, progress: Progress
) -> Refined:
    solver, ladder = problem.market.desk.solver, Ladder(problem, tolerance, progress)
    on_lattice = problem.frame.lattice
    if solver.method == "paper":
        # A third of the points a side adds little to the scheme's cost.
        points = solver.points or paper_points(problem)
        coarse = ladder.solve_as_the_paper(scaled_points(points, 1 / 3))
        return _checked(problem, ladder.solve_as_the_paper(points), grid_tables(problem, coarse), 1)
    if on_lattice and not problem.market.desk.horizon:
        return _between_nodes(problem, ladder.solve(1, 0, start), 1)
    if solver.points and not on_lattice:
        level, fewer = ladder.level_for(solver.points), scaled_points(solver.points, 1 / GROWTH)
        ladder.check_size(level, solver.points)
        check = grid_tables(problem, ladder.solve(level - 1, fewer, start, rough=True))
        solution = ladder.solve(level, solver.points, start or _start(problem, check))
        best = _checked(problem, solution, check, level)
    else:
        best = _climb(problem, ladder, tolerance, start)
    if best.solution.grid.aligned[: problem.factors.count].any():
        between = _between_nodes(problem, best.solution, best.level)
        if between.error.relative > best.error.relative:
            return replace(between, history=best.history)
    return best


def _climb(
    problem: FactorProblem, ladder: Ladder, tolerance: float, start: Start | None
) -> Refined:
    level = start.level if start else 1
    check = grid_tables(problem, ladder.solve(level - 1, ladder.points(level - 1), start, True))
    tried: list[Refined] = []
    while True:
        guide = start if start and not tried else _start(problem, check)
        try:
            last = _checked(problem, ladder.solve(level, ladder.points(level), guide), check, level)
        except SolveError:  # too large, or astray: a coarser solution still stands on its own error
            if not tried:
                raise
            break
        error = last.error.relative
        best_before = min((found.error.relative for found in tried), default=math.inf)
        tried.append(last)
        insisted = problem.market.desk.solver.tolerance is not None
        effort = _LAST_RESORT_EFFORT if min(error, best_before) > WORST_PUBLISHED else _CHEAP_EFFORT
        if insisted or error * _PAYING_GAIN < best_before:
            effort = _MOST_EFFORT
        if not error > tolerance or not ladder.affords(level + 1, last.solution, effort):
            break
        level, check = level + 1, last.tables
    # Where the value has true steps, the finest grid is not always the steadiest.
    best = min(tried, key=lambda found: found.error.relative)
    return replace(best, history=tuple(found.history[0] for found in tried))


def _start(problem: FactorProblem, coarse: Tables) -> Start:
    return Start((coarse,), 0, np.eye(problem.factors.count))


def _checked(problem: FactorProblem, solution: Solution, check: Tables, level: int) -> Refined:
    tables = grid_tables(problem, solution)
    error = compare_quotes(problem, tables, check)
    history = ((len(solution.grid.nodes), error.absolute),)
    return Refined(solution, tables, check, error, level, history)


def _between_nodes(problem: FactorProblem, solution: Solution, level: int) -> Refined:
    """An aligned axis is never refined. Between nodes, its error shows against another cubic."""
    check = grid_tables(problem, replace(solution, interpolation=CATMULL_ROM))
    return _checked(problem, solution, check, level)
