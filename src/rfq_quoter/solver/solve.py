"""From a desk to a model."""

import numpy as np

from rfq_quoter.solver.assembly import with_residual
from rfq_quoter.solver.closed_form import Modes, effective_aversions
from rfq_quoter.solver.correction import find_residual
from rfq_quoter.solver.desk.desk import Desk
from rfq_quoter.solver.diagnostics import Diagnostics
from rfq_quoter.solver.errors import SolveError
from rfq_quoter.solver.factors import ENOUGH_EXPLAINED, Factors, find_factors
from rfq_quoter.solver.grid.accuracy import compare_quotes
from rfq_quoter.solver.grid.frame import choose_frame
from rfq_quoter.solver.grid.ladder import Progress
from rfq_quoter.solver.grid.problem import FactorProblem
from rfq_quoter.solver.grid.refinement import DEFAULT_TOLERANCE, WORST_PUBLISHED, Refined, refine
from rfq_quoter.solver.grid.stencil import merge_alike
from rfq_quoter.solver.grid.warm_start import Seed, Start, start_from
from rfq_quoter.solver.kernels.layout import Tables
from rfq_quoter.solver.market import build_market
from rfq_quoter.solver.quoting.model import Model
from rfq_quoter.solver.threads import crew_of


_WORST_ON_A_CHOSEN_GRID = 1.0


def solve(
    desk: Desk,
    *,
    warm_start: Model | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Model:
    """Solve the desk's factor equation. Raises `SolveError` rather than give an unconverged model.

    `warm_start` is an earlier model of much the same desk; one that does not fit is ignored.
    `progress(fraction, stage)` is called often, on this thread, and may raise to stop the solve.
    """
    report = progress or (lambda fraction, stage: None)
    tolerance = desk.solver.tolerance or DEFAULT_TOLERANCE
    report(0.0, "finding the factors")
    # Overflow in a trial step is not an error: Newton's method backs off, and the end is checked.
    with crew_of(threads) as crew, np.errstate(all="ignore"):
        market = build_market(desk)
        factors = find_factors(market)
        residual = crew.start(lambda: find_residual(market, factors))
        aversions = effective_aversions(market, Modes.of_factors(market, factors))
        kinds = merge_alike(market, factors)
        frame = choose_frame(market, factors, aversions, kinds)
        problem = FactorProblem(market, factors, aversions, kinds, frame, crew)
        start = _start_from(warm_start, desk, factors, tolerance)
        refined = refine(problem, tolerance, start, report)
        tables = with_residual(problem, refined.tables, residual.result())
        _check(problem, refined, tables, tolerance)
        diagnostics = _diagnose(problem, refined, tolerance, start is not None)
    report(1.0, "solved")
    # Only a stationary solve can start warm, and a lattice has no coarser grid.
    coarse = refined.check.values[: 0 if desk.horizon or diagnostics.lattice else 1]
    seed = Seed(refined.level, refined.check.header[0]["to_factors"], coarse)
    return Model(desk, tables, diagnostics, seed)


def _start_from(
    model: Model | None, desk: Desk, factors: Factors, tolerance: float
) -> Start | None:
    """None unless the desks are alike: a poor guess is worse than the closed form."""
    if model is None or desk.horizon or model.desk.horizon:
        return None
    places = {asset: place for place, asset in enumerate(model.asset_ids)}
    shared = [(n, places[asset.id]) for n, asset in enumerate(desk.assets) if asset.id in places]
    was, now = model.desk.risk, desk.risk
    pairs = [(was.limit, now.limit), (was.aversion, now.aversion), (len(shared), len(desk.assets))]
    if any(max(pair) > 2 * min(pair) for pair in pairs) or was.penalty != now.penalty:
        return None
    if not 0 < factors.count == model.diagnostics.factors:
        return None
    # A grid that was finer than it needed to be is not inherited for ever.
    spare = model.diagnostics.relative_error < tolerance / 10
    level = 1 if model.desk.solver.points else max(model._seed.level - spare, 1)
    here, there = np.array(shared).T
    old = model._tables.assets["loading"][there, : factors.count]
    return start_from(model._tables, model._seed, level, old, factors.loadings[here])


def _check(problem: FactorProblem, refined: Refined, tables: Tables, tolerance: float) -> None:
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


def _diagnose(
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
        warnings.append(f"risk.factors is {asked}, but {factors.count} already hold all the risk")
    if factors.explained_variance < ENOUGH_EXPLAINED / 2:
        warnings.append(
            f"the factors explain only {factors.explained_variance:.0%} of the variance, so quotes "
            'rest mostly on the closed form; do not quote with adjustment "none"'
        )
    return warnings
