"""What the default policy earns where flow is thin and lumpy, and what a model says it earns."""

import numpy as np
import pytest

from benchmarks.desks import lumpy_desk
from rfq_quoter import SolveError, parse_desk, simulate, solve
from rfq_solver.closed_form import consistent
from rfq_solver.market.market import build_market
from tests.solver.desks import (
    EXPONENTIAL,
    JOHNSON_SU,
    REAL_FLOW,
    changed,
    model_of,
    packaged,
    solved,
)
from tests.solver.random_desks import exact_desk, random_model, share_lost

PLAIN = {"solver.closed_form": "plain", "risk.factors": 1}


@pytest.mark.parametrize("case", REAL_FLOW["self_consistent"], ids=lambda case: case["desk"])
def test_lumpy_desks_earn_what_a_separate_implementation_does(case):
    model = model_of(case["desk"])
    paths = 12_000 // (len(model.asset_ids) + 10)
    result = simulate(model, days=case["days"], paths=paths)["riccati"]
    assert result.objective / case["days"] > 0.98 * case["objective_per_day"]
    found = model.diagnostics
    assert (found.tolerance_met, found.warnings) == (True, ())
    assert found.earnings.objective_per_day == pytest.approx(
        case["objective_per_day"], abs=4 * found.earnings.objective_stderr
    )


@pytest.mark.parametrize("name", ["paper-2-one-factor", "paper-30", "lopsided-2"])
def test_nothing_is_lost_on_the_papers_desks(name):
    default, plain = (
        simulate(model_of(name, changes), days=100, paths=300)["riccati"].objectives
        for changes in ({}, {"solver.closed_form": "plain"})
    )
    gains = default - plain
    assert gains.mean() > -2 * gains.std() / len(gains) ** 0.5


@pytest.mark.parametrize("adjustment", ["none", "monte_carlo"])
def test_the_papers_policies_do_not_depend_on_the_closed_form(adjustment):
    desk = packaged("lopsided-2", {"assets.0.max_position": 6e4, "assets.1.drift": 0.003})
    rfq = ("BOND1", "bid", 9000, {"BOND1": 4e4, "BOND2": -2e4})
    default, plain = (
        solved(desk, changes).quote(*rfq, adjustment=adjustment, paths=20)
        for changes in ({}, PLAIN)
    )
    assert default.delta == pytest.approx(plain.delta, abs=1e-6)


def every_side(desk, changes):
    return {
        f"assets.{place}.{side}.{key}": value
        for place in range(len(desk["assets"]))
        for side in ("bid", "ask")
        for key, value in changes.items()
    }


LUMPY = packaged("lumpy-12")
VARIANTS = {
    "exponential": every_side(LUMPY, {"fill": EXPONENTIAL}),
    "johnson_su": every_side(LUMPY, {"fill": JOHNSON_SU}),
    "tiers": {"tiers": {"a": {"share": 0.5}, "b": {"share": 0.5, "fill": EXPONENTIAL}}},
    "sqrt": {"risk.penalty": "sqrt", "risk.aversion": 0.02},
    "drift": {"assets.1.drift": 0.01, "assets.2.drift": -0.003},
    "horizon": {"horizon": {"days": 60, "terminal_aversion": 3e-5}},
    "risk limit": {"risk.aversion": 3e-7, "risk.limit": 4e8},
    "position limits": {f"assets.{place}.max_position": 3e6 for place in range(12)},
}


@pytest.mark.parametrize("changes", VARIANTS.values(), ids=VARIANTS)
def test_every_part_of_the_model_gains_over_the_plain_form(changes):
    days = changes.get("horizon", {"days": 500})["days"]
    default, plain = (
        simulate(solved(LUMPY, changes | form), days=days, paths=30_000 // days)["riccati"]
        for form in ({}, PLAIN)
    )
    gains = default.objectives - plain.objectives
    assert gains.mean() > 3 * gains.std() / len(gains) ** 0.5
    assert default.objective > 0


def test_a_model_worse_than_declining_everything_says_so():
    found = model_of("lumpy-150", PLAIN).diagnostics
    assert found.reward_per_day > 3000
    assert found.earnings.worse_than_declining
    assert "where declining every RFQ gives 0" in found.warnings[-1]


def test_the_earnings_are_those_of_a_simulation():
    model = model_of("lumpy-12")
    said = model.diagnostics.earnings
    result = simulate(model, days=said.days, paths=said.paths)["riccati"]
    assert said.objective_per_day == result.objective / said.days
    assert said.daily_deviation == pytest.approx(result.stdev_pnl / said.days**0.5)
    assert said.hit_ratio == result.trades / (result.rfqs - result.declines)
    assert said.declined_share == result.declines / result.rfqs > 0


@pytest.mark.parametrize(("assets", "seed"), [(4, 135), (25, 282), (25, 358)])
@pytest.mark.parametrize("aversion", [1e-5, 1e-4, 1e-2])
def test_the_closed_form_settles_where_little_but_odd_lots_can_trade(assets, seed, aversion):
    desk = changed(lumpy_desk(assets, seed).to_dict(), {"risk.aversion": aversion})
    with np.errstate(all="ignore"):
        form = consistent.find_consistent(build_market(parse_desk(desk)), lambda: None)
    assert 3 < form.rounds < consistent.MOST_ROUNDS / 2


def test_a_closed_form_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(consistent, "MOST_ROUNDS", 3)
    with pytest.raises(SolveError, match="closed form did not converge"):
        solve(parse_desk(LUMPY))
    assert solve(parse_desk(changed(LUMPY, PLAIN))).diagnostics.tolerance_met


@pytest.mark.parametrize(("factors", "median"), [(1, 0.01), (None, 0.001)])
def test_a_sample_of_random_desks_earns_nearly_what_the_exact_policy_does(factors, median):
    seeds = [seed for seed in range(1_000, 1_015) if seed % 3]
    lost = [share_lost(exact_desk(seed), random_model(seed, factors)) for seed in seeds]
    assert min(lost) > -1e-5
    assert np.median(lost) < median
    assert max(lost) < 0.05
