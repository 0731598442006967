"""How many factors a calibrated desk gets: as many as solve quickly and accurately."""

from rfq_quoter import Desk, Model, SolveError, parse_desk, solve
from rfq_quoter.solver.factors import find_factors
from rfq_quoter.solver.market import build_market

# Real sizes span orders of magnitude, which makes a third factor slow and often inexact, while
# the default adjustment prices what it would hold.
_MOST_FACTORS = 2


def with_quick_factors(desk: Desk) -> Desk:
    if find_factors(build_market(desk)).count <= _MOST_FACTORS:
        return desk
    return _with_factors(desk, _MOST_FACTORS)


def solve_surely(desk: Desk) -> Model:
    """Drops a factor for as long as the solve fails. The model's desk is the one that solved."""
    try:
        return solve(desk)
    except SolveError:
        factors = find_factors(build_market(desk)).count
        if factors <= 1 or desk.risk.factor_model is not None:
            raise
    return solve_surely(_with_factors(desk, factors - 1))


def _with_factors(desk: Desk, factors: int) -> Desk:
    fields = desk.to_dict()
    fields["risk"]["factors"] = factors
    return parse_desk(fields)
