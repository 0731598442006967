import numpy as np
import pytest

from benchmarks.desks import varied_desk, with_future
from rfq_quoter import DeskError, Model, RequestError, parse_desk, simulate
from tests.solver.desks import LOGISTIC, REAL_FLOW, changed, model_of, one_size, solved
from tests.solver.exact_hedged import hedged_reward

FX = REAL_FLOW["hedged"]
BOND = {
    "id": "BOND",
    "mid": 100,
    "volatility": 1.0,
    "flow": {"rate": 10, "fill": LOGISTIC, "sizes": one_size(10_000)},
}
FUTURE = {
    "id": "FUT",
    "mid": 110,
    "volatility": 0.5,
    "hedge": {"half_spread": 0.003, "impact": 1e-8},
}
PAIR = {
    "name": "pair",
    "risk": {"aversion": 4e-6, "limit": 1e12, "correlation": [[1, 0.9], [0.9, 1]]},
    "assets": [BOND, FUTURE],
}
ALONE = changed(PAIR, {"assets": [BOND], "risk.correlation": None})
TWO_FUTURES = changed(
    PAIR,
    {
        "assets": [BOND, FUTURE, {**FUTURE, "id": "FUT2"}],
        "risk.correlation": [[1, 0.9, 0.9], [0.9, 1, 0.95], [0.9, 0.95, 1]],
        "risk.factors": 1,
    },
)


def objective(model, days=400, paths=300, policy="riccati"):
    return simulate(model, policy, days=days, paths=paths)[policy].objective / days


@pytest.mark.parametrize("case", FX["quotes"])
def test_fx_quotes_are_those_of_a_separate_implementation(case):
    rfq = ("EURUSD", case["side"], case["size"], {"EURUSD": case["inventory"]})
    quote = model_of("hedged-fx").quote(*rfq, tier=case["tier"])
    assert quote.delta == pytest.approx(case["delta"], abs=0.002)


def test_so_are_the_fx_rates_the_band_and_the_reward():
    model = model_of("hedged-fx")
    for case in FX["hedge_rate"]:
        (hedge,) = model.book({"EURUSD": case["inventory"]}).hedge().hedges
        assert hedge.rate == pytest.approx(case["rate"], rel=0.05)
        left = min(case["inventory"], FX["no_hedging_within"])
        assert case["inventory"] + hedge.quantity == pytest.approx(left, rel=0.05)
    edge = FX["no_hedging_within"]
    assert model.no_hedge_band("EURUSD") == pytest.approx((-edge, edge), rel=0.05)
    assert model.diagnostics.reward_per_day == pytest.approx(FX["reward_per_day"], rel=0.01)
    assert objective(model, days=10, paths=60) == pytest.approx(FX["reward_per_day"], rel=0.01)


@pytest.mark.parametrize("factors", [1, 2])
def test_a_bond_and_a_future_earn_what_the_exact_solution_does(factors):
    exact = hedged_reward(PAIR, lots=10)
    assert exact > 1.1 * solved(ALONE).diagnostics.reward_per_day
    assert objective(solved(PAIR, {"risk.factors": factors})) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("factors", [1, None])
def test_as_hedging_grows_dear_the_quotes_become_those_with_no_hedge(factors):
    alone = solved(ALONE)
    rfqs = [("BOND", side, 10_000, {"BOND": held}) for side in ("bid", "ask") for held in (0, 2e4)]
    gaps, earned = [], []
    for half_spread in (0.001, 0.01, 0.05, 5):
        changes = {"assets.1.hedge.half_spread": half_spread, "risk.factors": factors}
        model = solved(PAIR, changes)
        gaps.append(max(abs(model.quote(*rfq).delta - alone.quote(*rfq).delta) for rfq in rfqs))
        earned.append(objective(model, paths=100))
    assert gaps[0] > gaps[1] > gaps[3]
    assert gaps[3] < 0.001
    assert earned[0] > earned[1] > earned[3]
    assert min(earned) > 0.997 * objective(alone, paths=100)


@pytest.mark.parametrize("factors", [1, 2])
@pytest.mark.parametrize("half_spread", [0, 0.003, 0.02, 0.05, 5])
def test_a_future_with_almost_no_impact_never_lowers_the_objective(half_spread, factors):
    costs = {"half_spread": half_spread, "impact": 1e-13}
    model = solved(PAIR, {"assets.1.hedge": costs, "risk.factors": factors})
    assert model.diagnostics.warnings == ()
    assert objective(model, paths=60) > 0.998 * objective(solved(ALONE), paths=60)


def test_one_way_flow_that_is_always_hedged_builds_no_position():
    fields = varied_desk(4, 1, seed=68).to_dict()
    fields["risk"]["aversion"] = 2.6e-6
    for asset, rate in zip(fields["assets"], (0.8, 46, 264, 13), strict=True):
        asset["bid"]["rate"] = rate
        asset["hedge"] = {"half_spread": 0.008, "impact": 1e-11}
    hedged = solved(fields)
    alone = solved(fields, {f"assets.{place}.hedge": None for place in range(4)})
    assert objective(hedged, days=20, paths=20) > objective(alone, days=20, paths=20)


def test_with_a_horizon_the_simulator_earns_the_value():
    model = solved(PAIR, {"horizon": {"days": 2, "terminal_aversion": 1e-5}, "risk.limit": 4e9})
    result = simulate(model, days=2, paths=20_000)["riccati"]
    assert result.objective == pytest.approx(model.diagnostics.value, rel=0.02)
    assert result.hedge_cost > 0
    assert 0 < result.internalised_share < 1


@pytest.mark.parametrize("factors", [1, 2])
def test_hedging_keeps_to_the_position_limit(factors):
    model = solved(PAIR, {"assets.1.max_position": 15_000, "risk.factors": factors})
    held = simulate(model, days=50, paths=200)["riccati"].final_inventory[:, 1]
    assert 0.6 * 15_000 < np.abs(held).max() <= 15_000 * (1 + 1e-9)
    (hedge,) = model.book({"BOND": 3e5, "FUT": -5_000}).hedge().hedges
    assert hedge.quantity == pytest.approx(-10_000)
    assert model.book({"BOND": 3e5, "FUT": -15_000}).hedge().hedges[0][1:] == (0, 0, 0)


def test_a_hedged_book_is_not_skewed_for_risk_that_it_does_not_hold():
    model = solved(PAIR, {"assets.1.hedge.half_spread": 0.03})
    open_, hedged = (
        model.quote("BOND", "bid", 1e4, {"BOND": 3e4, "FUT": short}).delta for short in (0, -5.4e4)
    )
    assert hedged < open_ - 0.005


def test_two_futures_do_not_hedge_the_same_risk_twice():
    model, book = solved(TWO_FUTURES), {"BOND": 50_000}
    advice = model.book(book).hedge()
    first, second = advice.hedges
    assert first.quantity == pytest.approx(second.quantity, rel=0.01)
    # The hedge of least variance is 92,300 in all.
    assert -92_300 < first.quantity + second.quantity < -50_000
    after = model.book(book | {hedge.asset: hedge.quantity for hedge in advice.hedges})
    assert advice.risk_after == pytest.approx(after.risk)
    assert after.risk < advice.risk_before / 3
    assert all(abs(hedge.rate) < 1e-3 * abs(first.rate) for hedge in after.hedge().hedges)
    assert advice.cost > 0.003 * abs(first.quantity + second.quantity)
    assert Model.from_bytes(model.to_bytes()).book(book).hedge() == advice


def test_eta_sees_the_residual_risk_that_hedging_the_factor_leaves():
    rfq = ("BOND", "bid", 10_000, {"BOND": 30_000})
    cheap, dear = (
        solved(PAIR, {"risk.factors": 1, "assets.1.hedge.half_spread": half_spread})
        .quote(*rfq, adjustment="monte_carlo", paths=400)
        .eta
        for half_spread in (0.003, 5)
    )
    assert cheap.shift > dear.shift + 4 * (cheap.stderr + dear.stderr)


@pytest.mark.parametrize("half_spread", [0.008, 0.03])
def test_a_future_raises_what_lumpy_bonds_earn_and_lowers_the_risk_of_each_unit(half_spread):
    plain = model_of("lumpy-12")
    hedged = solved(with_future(plain.desk, half_spread, 1e-6).to_dict())
    before, after = (simulate(model, days=500, paths=100)["riccati"] for model in (plain, hedged))
    assert after.objective > before.objective + 3 * before.objective_stderr
    assert after.stdev_pnl / after.margin < before.stdev_pnl / before.margin


def test_an_instrument_with_no_flow_is_not_quoted():
    with pytest.raises(RequestError, match="'FUT' is a hedge instrument with no RFQ flow"):
        solved(PAIR).quote("FUT", "bid", 1, {})
    assert solved(ALONE).book({"BOND": 1e4}).hedge().hedges == ()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"assets.1.hedge.half_spread": -0.1}, "half_spread: must be at least 0"),
        ({"assets.1.hedge.impact": 0}, "impact: must be above 0"),
        ({"assets.1.hedge": None}, "flow.rate: is missing for the bid of 'FUT'"),
        ({"assets": [FUTURE], "risk.correlation": None}, "no asset has any RFQs"),
        ({"solver.closed_form": "plain"}, "knows no hedging"),
        ({"solver.method": "paper", "horizon.days": 1}, "knows no hedging"),
    ],
)
def test_a_bad_hedge_is_named(changes, words):
    with pytest.raises(DeskError, match=words):
        parse_desk(changed(PAIR, changes))
