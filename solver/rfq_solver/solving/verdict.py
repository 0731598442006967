"""Whether a solution is fit to quote from, and what it says of itself."""

import numpy as np

from rfq_solver.errors import SolveError
from rfq_solver.grid.accuracy import compare_quotes
from rfq_solver.grid.problem import FactorProblem
from rfq_solver.grid.refinement import WORST_PUBLISHED, Refined
from rfq_solver.kernels.layout import Tables
from rfq_solver.quoting.diagnostics import Diagnostics

_WORST_ON_A_CHOSEN_GRID = 1.0


def check_solution(
    problem: FactorProblem, refined: Refined, tables: Tables, tolerance: float
) -> None:
    numbers = (tables.values, tables.quadratic, tables.modes, tables.curvature, tables.linear)
    if not all(np.isfinite(array).all() for array in (*numbers, np.array(refined.error))):
        raise SolveError("the solution is not finite; check the desk's units")
    solver, error = problem.market.desk.solver, refined.error.relative
    nodes = len(refined.solution.grid.nodes)
    uncertain = f"on {nodes:,} nodes quotes are uncertain by {_percent(error)} of the spread"
    if solver.method == "paper" or (problem.frame.lattice and not solver.tolerance):
        return
    if solver.points is not None:
        if error > _WORST_ON_A_CHOSEN_GRID:
            raise SolveError(f"{uncertain}; change solver.points, or leave it out")
    elif solver.tolerance and error > tolerance:
        raise SolveError(f"{uncertain}, and no finer grid does better; raise solver.tolerance")
    elif not solver.tolerance and error > WORST_PUBLISHED:
        raise SolveError(
            f"{uncertain}, and no finer grid does better. This comes of limits that are only a "
            "few of the largest trades wide: raise them, set max_size, or lower risk.factors"
        )


def diagnose(
    problem: FactorProblem, refined: Refined, tolerance: float, warm_started: bool
) -> Diagnostics:
    solution, error = refined.solution, refined.error
    grid, desk = solution.grid, problem.market.desk
    centre = solution.values[-1].flat[grid.active.size // 2]
    met = error.relative <= tolerance
    return Diagnostics(
        method=desk.solver.method,
        factors=grid.factors,
        explained_variance=problem.factors.explained_variance,
        points=max(grid.points, default=1),
        nodes=len(grid.nodes),
        lattice=problem.frame.lattice,
        time_steps=solution.iterations
        if desk.solver.method == "paper"
        else len(solution.days_left) - 1,
        iterations=solution.iterations,
        residual=solution.residual,
        quote_error=error.absolute,
        edge_error=compare_quotes(problem, refined.tables, refined.check, at_edge=True).absolute,
        quote_tolerance=tolerance * error.spread,
        relative_error=error.relative,
        tolerance_met=met,
        value=float(centre) if desk.horizon else None,
        reward_per_day=solution.reward_per_day,
        warm_started=warm_started,
        warnings=() if met else (_missed_tolerance(problem, error.relative, tolerance),),
        residual_history=solution.residual_history,
        refinements=refined.history,
    )


def _missed_tolerance(problem: FactorProblem, error: float, tolerance: float) -> str:
    where = " between whole multiples of the sizes" if problem.frame.lattice else ""
    return (
        f"quotes{where} are uncertain by {_percent(error)} of the spread, above the tolerance "
        f"of {_percent(tolerance)}"
    )


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
