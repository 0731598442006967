"""Whether a solution is fit to quote from, and what it says of itself."""

import numpy as np

from rfq_quoter.solver.diagnostics import Diagnostics
from rfq_quoter.solver.errors import SolveError
from rfq_quoter.solver.factors import ENOUGH_EXPLAINED
from rfq_quoter.solver.grid.accuracy import compare_quotes
from rfq_quoter.solver.grid.problem import FactorProblem
from rfq_quoter.solver.grid.refinement import WORST_PUBLISHED, Refined
from rfq_quoter.solver.kernels.layout import Tables

_WORST_ON_A_CHOSEN_GRID = 1.0


def check_solution(
    problem: FactorProblem, refined: Refined, tables: Tables, tolerance: float
) -> None:
    numbers = (tables.values, tables.quadratic, tables.modes, tables.curvature, tables.linear)
    if not all(np.isfinite(array).all() for array in (*numbers, np.array(refined.error))):
        raise SolveError("the solution is not finite; check the desk's units")
    solver, error = problem.market.desk.solver, refined.error.relative
    nodes = len(refined.solution.grid.nodes)
    uncertain = f"on {nodes:,} nodes quotes are uncertain by {error:.2%} of the spread"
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
        tolerance_met=error.relative <= tolerance,
        value=float(centre) if desk.horizon else None,
        reward_per_day=solution.reward_per_day,
        warm_started=warm_started,
        warnings=tuple(_warnings(problem, refined, tolerance)),
        residual_history=solution.residual_history,
        refinements=refined.history,
    )


def _warnings(problem: FactorProblem, refined: Refined, tolerance: float) -> list[str]:
    factors, asked = problem.factors, problem.market.desk.risk.factors
    warnings = []
    if refined.error.relative > tolerance:
        where = " between whole multiples of the sizes" if problem.frame.lattice else ""
        warnings.append(
            f"quotes{where} are uncertain by {refined.error.relative:.2%} of the spread, above "
            f"the tolerance of {tolerance:.2%}"
        )
    if asked is not None and factors.count < asked:
        warnings.append(f"risk.factors is {asked}, but the covariance has rank {factors.count}")
    if factors.explained_variance < ENOUGH_EXPLAINED / 2:
        warnings.append(
            f"the factors explain only {factors.explained_variance:.0%} of the variance, so quotes "
            'rest mostly on the closed form; do not quote with adjustment "none"'
        )
    return warnings
