"""From a solution on a grid to the tables that quotes are read from."""

import math

import numpy as np

from rfq_solver.closed_form.correction import Residual
from rfq_solver.closed_form.walls import add_walls
from rfq_solver.grid.frame import holds_positions
from rfq_solver.grid.problem import FactorProblem, Solution
from rfq_solver.kernels.layout import HEADER, Tables

DEFAULT_ETA_DAYS = 2.0


def grid_tables(problem: FactorProblem, solution: Solution) -> Tables:
    """Enough to read the grid. `with_residual` completes them."""
    market, factors, grid = problem.market, problem.factors, solution.grid
    assets = market.assets.copy()
    assets["loading"][:, : factors.count] = factors.loadings
    assets["hedge"][:, : factors.count] = factors.hedge
    assets["step"] = factors.loadings @ grid.from_factors.T
    nothing = np.zeros((0, 0))
    return Tables(
        header=_header(problem, solution),
        assets=assets,
        curves=market.curves,
        requests=market.requests,
        splines=market.splines,
        covariance=market.covariance,
        days_left=solution.days_left,
        quadratic=solution.quadratic,
        values=solution.values,
        modes=nothing,
        stiffness=nothing,
        curvature=nothing,
        linear=nothing,
    )


def with_residual(problem: FactorProblem, tables: Tables, residual: Residual) -> Tables:
    header, assets = tables.header.copy(), tables.assets.copy()
    header["effective_aversion"], header["effective_terminal_aversion"] = residual.aversions
    assets["residual_drift"] = residual.drift
    if not holds_positions(problem.market, problem.factors):
        add_walls(assets, problem.market, residual)
    stiffness, curvature, linear = residual.in_time(problem.market, tables.days_left)
    completed = tables._replace(
        header=header,
        assets=assets,
        modes=residual.modes,
        stiffness=stiffness,
        curvature=curvature,
        linear=linear,
    )
    return Tables(*map(np.ascontiguousarray, completed))


def _header(problem: FactorProblem, solution: Solution) -> np.ndarray:
    market, desk, grid = problem.market, problem.market.desk, solution.grid
    header = np.zeros(1, HEADER)
    header["factors"], header["interpolation"] = grid.factors, solution.interpolation
    header["limit"], header["aversion"] = desk.risk.limit, desk.risk.aversion
    header["sqrt_penalty"] = desk.risk.penalty == "sqrt"
    if desk.horizon:
        header["terminal_aversion"] = desk.horizon.terminal_aversion
        header["sqrt_terminal"] = desk.horizon.terminal_penalty == "sqrt"
    header["horizon_days"] = market.horizon_days
    header["eta_days"] = desk.monte_carlo.days or (math.inf if desk.horizon else DEFAULT_ETA_DAYS)
    header["total_rate"] = market.requests["rate"].sum()
    header["to_factors"], header["domain"] = grid.to_factors, grid.domain
    header["inverse_box"] = 1 / grid.bounds
    header["edge_depth"] = min(max(2 / min(grid.points, default=1), 0.05), 0.5)
    return header
