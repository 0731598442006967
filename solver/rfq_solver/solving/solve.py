"""From a desk to a model."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from rfq_solver.closed_form.correction import find_residual
from rfq_solver.closed_form.modes import Modes, effective_aversions
from rfq_solver.desk.desk import Desk
from rfq_solver.errors import SolveError
from rfq_solver.grid.assembly import with_residual
from rfq_solver.grid.frame import choose_frame
from rfq_solver.grid.ladder import Progress
from rfq_solver.grid.problem import FactorProblem
from rfq_solver.grid.refinement import DEFAULT_TOLERANCE, refine
from rfq_solver.grid.stencil import merge_alike
from rfq_solver.grid.warm_start import Seed, Start, start_from
from rfq_solver.kernels.threads import Crew, crew_of
from rfq_solver.market.factors import Factors, find_factors
from rfq_solver.market.market import Market, build_market
from rfq_solver.quoting.model import Model
from rfq_solver.solving.cautions import cautions
from rfq_solver.solving.verdict import check_solution, diagnose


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
    report = _never_falling(progress)
    report(0.0, "finding the factors")
    # Overflow in a trial step is not an error: Newton's method backs off, and the end is checked.
    with crew_of(threads) as crew, np.errstate(all="ignore"):
        market = build_market(desk)
        # Its eigenvectors take as long as a small grid, so they are found beside the first one.
        full = crew.start(lambda: Modes.of_covariance(market))
        factors = find_factors(market)
        chosen = (
            desk.risk.factors,
            desk.risk.factor_model,
            desk.solver.points,
            desk.solver.tolerance,
        )
        start = _start_from(warm_start, desk, factors)
        notes: tuple[str, ...] = ()
        while True:
            try:
                model = _solve_factors(market, full, factors, crew, start, report, notes)
                break
            except SolveError:
                if start is not None:  # a desk that solves cold must not fail for having a past
                    start = None
                elif any(chosen) or factors.count <= 1:
                    raise
                else:  # a factor that flow hardly moves is better left to the closed form
                    notes += (f"{factors.count} factors were too inexact, so fewer are used",)
                    factors = find_factors(market, most=factors.count - 1)
    report(1.0, "solved")
    return model


def _never_falling(progress: Progress | None) -> Progress:
    """A second attempt starts its own count again, and a bar should not run backwards."""
    furthest = 0.0

    def report(fraction: float, stage: str) -> None:
        nonlocal furthest
        furthest = max(furthest, fraction)
        if progress is not None:
            progress(furthest, stage)

    return report


def _tolerance(desk: Desk) -> float:
    return desk.solver.tolerance or DEFAULT_TOLERANCE


def _solve_factors(
    market: Market,
    full: Future[Modes],
    factors: Factors,
    crew: Crew,
    start: Start | None,
    report: Progress,
    notes: tuple[str, ...],
) -> Model:
    desk = market.desk
    tolerance = _tolerance(desk)
    residual = crew.start(lambda: find_residual(market, full.result(), factors))
    aversions = effective_aversions(
        market, Modes.of_factors(market, factors), market.assets["drift"]
    )
    kinds = merge_alike(market, factors)
    frame = choose_frame(market, factors, aversions, kinds)
    problem = FactorProblem(market, factors, aversions, kinds, frame, crew)
    refined = refine(problem, tolerance, start, report)
    tables = with_residual(problem, refined.tables, residual.result())
    check_solution(problem, refined, tables, tolerance)
    diagnostics = diagnose(problem, refined, tolerance, start is not None)
    notes += tuple(cautions(market, factors, residual.result()))
    # Only a stationary solve can start warm, and a lattice has no coarser grid.
    coarse = refined.check.values[: 0 if desk.horizon or diagnostics.lattice else 1]
    seed = Seed(refined.level, refined.check.header[0]["to_factors"], coarse)
    return Model(desk, tables, replace(diagnostics, warnings=notes + diagnostics.warnings), seed)


def _start_from(model: Model | None, desk: Desk, factors: Factors) -> Start | None:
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
    spare = model.diagnostics.relative_error < _tolerance(desk) / 10
    level = 1 if model.desk.solver.points else max(model._seed.level - spare, 1)
    here, there = np.array(shared).T
    old = model._tables.assets["loading"][there, : factors.count]
    return start_from(model._tables, model._seed, level, old, factors.loadings[here])
