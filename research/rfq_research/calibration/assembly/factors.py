"""How many factors a calibrated desk gets: as many as solve quickly and accurately.

Real flows differ by orders of magnitude, in size and between assets. A factor that belongs to an
asset that hardly trades is slow to solve and inexact, while the default adjustment prices it well.
"""

from rfq_solver.desk.desk import Desk, parse_desk
from rfq_solver.errors import SolveError
from rfq_solver.market.factors import find_factors
from rfq_solver.market.market import build_market
from rfq_solver.quoting.model import Model
from rfq_solver.solving.solve import solve

_LEAST_LIQUIDITY_RATIO = 1e-4
# Two factors are kept if a grid this coarse is already within this share of the margin.
_PROBE_POINTS = 61
_PROBE_ERROR = 0.03


def solve_surely(desk: Desk, *, choose_factors: bool) -> Model:
    """Drops a factor for as long as the solve fails. The model's desk is the one that solved."""
    factors = find_factors(build_market(desk)).count
    if choose_factors and factors > 1:
        factors = 2 if _suits_two_factors(desk) else 1
        desk = _with_factors(desk, factors)
    try:
        return solve(desk)
    except SolveError:
        # Left to choose their number, the solver has already tried fewer.
        if factors <= 1 or desk.risk.factors is None or desk.risk.factor_model is not None:
            raise
    return solve_surely(_with_factors(desk, factors - 1), choose_factors=False)


def _suits_two_factors(desk: Desk) -> bool:
    probe = _with_factors(desk, 2, points=_PROBE_POINTS)
    liquidity = find_factors(build_market(probe)).liquidity
    if liquidity.min() < _LEAST_LIQUIDITY_RATIO * liquidity.max():
        return False
    try:
        return solve(probe).diagnostics.relative_error <= _PROBE_ERROR
    except SolveError:
        return False


def _with_factors(desk: Desk, factors: int, **solver: int) -> Desk:
    fields = desk.to_dict()
    fields["risk"]["factors"] = factors
    fields["solver"] |= solver
    return parse_desk(fields)
