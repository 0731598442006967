"""Grids of rising resolution. Each level has half as many again of points and of time steps."""

import math
from collections.abc import Callable

from rfq_solver.arrays import Floats
from rfq_solver.desk.limits import MAX_MODEL_BYTES, MAX_POINTS
from rfq_solver.errors import SolveError
from rfq_solver.grid.equation import check_memory
from rfq_solver.grid.horizon import solve_horizon, time_mesh
from rfq_solver.grid.nodes import Grid, lay_grid
from rfq_solver.grid.paper import solve_paper
from rfq_solver.grid.problem import FactorProblem, Report, Solution
from rfq_solver.grid.stationary import solve_stationary
from rfq_solver.grid.stencil import build_stencil, jumps_on
from rfq_solver.grid.warm_start import Start

Progress = Callable[[float, str], None]

GROWTH = 1.5
# Points a side at level 0, by the number of factors.
_FIRST_POINTS = (5, 81, 31, 21)
_FIRST_POINTS_WITH_HORIZON = (5, 81, 21, 15)
_FIRST_STEPS_PER_E_FOLD = 9
_MOST_LEVELS = 9
_OVERRUN = 2
# Newton's tolerance is tight while that is cheap. A residual r moves quotes by up to about 10·r
# of their spread, so a large grid stops at a small share of the quote tolerance.
_TIGHT_RESIDUAL = 1e-7
_TIGHT_RESIDUAL_IN_TIME = 3e-6
_LARGE_GRID = 2e6  # nodes × kinds of RFQ
_RESIDUAL_PER_TOLERANCE = 0.02
# The first grid only guides the next and checks it, and Newton's last error lies at its edge.
_ROUGH_RESIDUAL = 1e-3


class Ladder:
    def __init__(self, problem: FactorProblem, tolerance: float, progress: Progress) -> None:
        self._problem, self._tolerance, self._progress = problem, tolerance, progress
        self._in_time = problem.market.desk.horizon is not None
        first = _FIRST_POINTS_WITH_HORIZON if self._in_time else _FIRST_POINTS
        self._first_points = first[problem.factors.count]
        self._grids_done = 0
        self._allowance = math.inf

    def points(self, level: int) -> int:
        return scaled_points(self._first_points, GROWTH**level)

    def level_for(self, points: int) -> int:
        """The level whose time steps suit a grid that the user chose."""
        return max(2, round(math.log(points / self._first_points, GROWTH)))

    def affords(self, level: int, last: Solution, effort: float) -> bool:
        """Whether `level`, the one after `last`, is within the limits and that effort.

        If it then takes much more, it is given up.
        """
        self._allowance = _OVERRUN * effort
        count = last.grid.factors
        spatial = not self._problem.frame.lattice and count > 0
        if level >= _MOST_LEVELS or (spatial and self.points(level) > MAX_POINTS[count]):
            return False
        growth = GROWTH ** (count * spatial + self._in_time)
        # A finer grid also takes more slots and more Krylov iterations.
        within_effort = last.effort * growth * GROWTH <= effort
        return within_effort and last.values.nbytes * growth <= MAX_MODEL_BYTES

    def solve(self, level: int, points: int, start: Start | None, rough: bool = False) -> Solution:
        problem = self._problem
        grid = lay_grid(problem.frame, points)
        residual = self._tolerance * _RESIDUAL_PER_TOLERANCE
        if len(grid.nodes) * len(problem.kinds) < _LARGE_GRID:
            residual = min(residual, _TIGHT_RESIDUAL_IN_TIME if self._in_time else _TIGHT_RESIDUAL)
        elif rough and not self._in_time:
            residual = _ROUGH_RESIDUAL
        if not self._in_time:
            guess = start.guess(grid) if start else None
            return solve_stationary(problem, grid, guess, residual, rough, self._next_stage(grid))
        days_left = self._days_left(level, grid)
        return solve_horizon(problem, grid, days_left, residual, self._next_stage(grid))

    def check_size(self, level: int, points: int) -> None:
        """Refuse a grid that is too large before any work is spent on the coarser one."""
        problem = self._problem
        grid = lay_grid(problem.frame, points)
        moves = jumps_on(grid, problem, problem.kinds)["move"]
        check_memory(grid, build_stencil(grid, moves))
        if self._in_time:
            self._days_left(level, grid)

    def _days_left(self, level: int, grid: Grid) -> Floats:
        days_left = time_mesh(self._problem, _FIRST_STEPS_PER_E_FOLD * GROWTH**level)
        if 8 * grid.active.size * len(days_left) > MAX_MODEL_BYTES:
            raise SolveError(
                f"{len(days_left)} time steps of {grid.active.size:,} nodes pass the limit of "
                f"{MAX_MODEL_BYTES // 10**6} MB for a model; lower solver.points"
            )
        return days_left

    def solve_as_the_paper(self, points: int) -> Solution:
        grid = lay_grid(self._problem.frame, points)
        return solve_paper(self._problem, grid, self._next_stage(grid))

    def _next_stage(self, grid: Grid) -> Report:
        """The first grid is quick. Each later one gets most of what is left of the bar."""
        done, name = self._grids_done, f"solving on {len(grid.nodes):,} nodes"
        self._grids_done += 1
        begin, end = (1 - 0.9 * 0.3 ** (n - 1) if n else 0.0 for n in (done, done + 1))

        def report(share: float, effort: float) -> None:
            if effort > self._allowance:
                raise SolveError(f"{name} took more than its share of work")
            self._progress(begin + share * (end - begin), name)

        return report


def scaled_points(points: int, growth: float) -> int:
    """Odd, so that nodes lie on the region's edge as well as at its centre."""
    return 2 * max(round((points - 1) / 2 * growth), 1) + 1
