"""The defaults of a simulation."""

import pytest

from rfq_quoter import RequestError, parse_desk, solve
from rfq_research.report.plan import Choices, make_plan
from tests.support.commands import two_bonds


def plan_of(desk, policy, days=None, paths=None, eta_paths=None):
    plan = make_plan(solve(parse_desk(desk)), Choices((policy,), days, paths, 0, eta_paths))
    return plan.days, plan.paths, plan.eta_paths


def test_a_small_desk_gets_the_full_defaults():
    assert plan_of(two_bonds(), "riccati") == (20, 2000, None)


def test_longer_paths_get_fewer_of_them_but_never_too_few():
    paths = [plan_of(two_bonds(), "riccati", days)[1] for days in (1e3, 1e4, 1e5)]
    assert paths == [410, 41, 32]


def test_monte_carlo_gets_a_short_run_unless_there_is_nothing_to_estimate():
    assert plan_of(two_bonds(), "monte_carlo") == (3, 35, 16)
    assert plan_of(two_bonds(risk={"factors": 2}), "monte_carlo") == (20, 2000, 16)


def test_a_monte_carlo_run_far_past_its_allowance_needs_the_paths_named():
    with pytest.raises(RequestError, match="give --paths"):
        plan_of(two_bonds(), "monte_carlo", days=120)
    assert plan_of(two_bonds(), "monte_carlo", 120, 5, 64) == (120, 5, 64)
