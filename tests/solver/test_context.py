"""Fill curves that depend on size and on competition, and markouts."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from rfq_quoter import DeskError, Model, RequestError, parse_desk, simulate
from rfq_solver.simulation.flow import draw_rfqs, fill_probability
from tests.solver.desks import (
    EXPONENTIAL,
    JOHNSON_SU,
    LOGISTIC,
    changed,
    model_of,
    packaged,
    solved,
)

SIZE = {"usual": 10_000, "range": [2_000, 30_000], "alpha": -0.4, "beta": 0.1}
DEALERS = {"usual": 5, "range": [1, 12], "alpha": 0.8, "beta": 0.3}
MET = {**DEALERS, "values": [1, 5, 10], "probabilities": [0.2, 0.5, 0.3]}
CONTEXT = {"flow.size_effect": SIZE, "flow.competition": MET}
TIERS = {"tiers": {"informed": {"share": 0.25, "markout": 0.04}, "rest": {"share": 0.75}}}


def chance(delta, size, dealers):
    size, dealers = size / 10_000, dealers / 5
    alpha = 0.7 - 0.4 * math.log(size) + 0.8 * math.log(dealers)
    return 1 / (1 + math.exp(alpha + 30 * size**0.1 * dealers**0.3 * delta))


@pytest.mark.parametrize(("size", "dealers"), [(10_000, 5), (3_000, 1), (25_000, 9)])
def test_the_margin_is_the_best_quote_on_that_rfqs_own_curve(size, dealers):
    model = model_of("paper-2", CONTEXT | {"flow.markout": 0.01})
    quote = model.quote("BOND1", "bid", size, {"BOND2": 2e4}, dealers=dealers)
    best = minimize_scalar(
        lambda delta: -chance(delta, size, dealers) * (delta - 0.01),
        bounds=(0, 1),
        options={"xatol": 1e-9},
    )
    assert quote.breakdown.margin == pytest.approx(best.x, abs=1e-6)
    assert quote.fill_probability == pytest.approx(chance(quote.delta, size, dealers))
    assert sum(quote.breakdown) == pytest.approx(quote.delta)
    assert (
        Model.from_bytes(model.to_bytes()).quote(
            "BOND1", "bid", size, {"BOND2": 2e4}, dealers=dealers
        )
        == quote
    )


def test_what_is_not_given_is_usual_and_what_is_out_of_range_is_held_to_it():
    model = model_of("paper-2", CONTEXT)

    def margin(size, dealers):
        return model.quote("BOND1", "ask", size, {}, dealers=dealers).breakdown.margin

    assert margin(10_000, None) == margin(10_000, 5) == pytest.approx(0.0385419, abs=1e-7)
    assert margin(10_000, 500) == margin(10_000, 12) < margin(10_000, 11)
    assert margin(1, 5) == margin(2_000, 5) > margin(30_000, 5) == margin(60_000, 5)
    plain = model_of("paper-2")
    assert plain.quote("BOND1", "ask", 1e4, {}, dealers=9) == plain.quote("BOND1", "ask", 1e4, {})


@pytest.mark.parametrize("dealers", [0, -1, 2.5, True, "3", 10**6])
def test_a_bad_number_of_dealers_is_named(dealers):
    with pytest.raises(RequestError, match=r"^dealers: must be a whole number"):
        model_of("paper-2").quote("BOND1", "ask", 1e4, {}, dealers=dealers)


@pytest.mark.parametrize(
    "fill", [LOGISTIC, EXPONENTIAL, JOHNSON_SU], ids=lambda fill: fill["curve"]
)
@pytest.mark.parametrize("floor", [None, 0.005])
def test_the_simulator_earns_what_the_grid_says(fill, floor):
    changes = CONTEXT | TIERS | {"flow.fill": fill, "flow.max_through_mid": floor}
    model = model_of("paper-2", changes | {"risk.aversion": 4e-6, "risk.limit": 4e9})
    result = simulate(model, days=300, paths=150)["riccati"]
    assert result.objective == pytest.approx(
        300 * model.diagnostics.reward_per_day, abs=3.5 * result.objective_stderr
    )


def test_effects_are_the_same_as_a_tier_for_each_number_of_dealers():
    tiers = {
        str(count): {
            "share": share,
            "fill": {
                "curve": "logistic",
                "alpha": 0.7 + 0.8 * math.log(count / 5),
                "beta": 30 * (count / 5) ** 0.3,
            },
        }
        for count, share in zip(MET["values"], MET["probabilities"], strict=True)
    }
    by_effect, by_tier = (
        model_of(
            "lopsided-2",
            {
                "assets.0.ask.fill": None,
                "assets.1.bid.fill": None,
                "assets.1.ask.fill": None,
                **changes,
            },
        )
        for changes in ({"flow.competition": MET}, {"tiers": tiers})
    )
    rfq = ("BOND2", "bid", 9_000, {"BOND1": 3e4, "BOND2": -1e4})
    assert by_effect.quote(*rfq, dealers=10).delta == pytest.approx(
        by_tier.quote(*rfq, tier="10").delta, abs=1e-6
    )
    etas = [model.quote(*rfq, adjustment="monte_carlo").eta for model in (by_effect, by_tier)]
    assert etas[0].shift == pytest.approx(etas[1].shift, abs=4 * etas[0].stderr)


def test_a_markout_is_found_by_side_then_tier_and_an_unknown_client_is_average():
    own = {"assets.1.ask.tiers.informed.markout": 0.1, "assets.1.bid.markout": 0.02}
    model = model_of("paper-2", TIERS | own | {"flow.fill": EXPONENTIAL})

    def markout(asset, side, tier):
        return model.quote(asset, side, 1e4, {}, tier=tier).breakdown.margin - 1 / 30

    found = [markout("BOND1", "bid", tier) for tier in ("informed", "rest", None)]
    assert found == pytest.approx([0.04, 0, 0.01], abs=1e-9)
    found = [markout("BOND2", "bid", tier) for tier in ("informed", "rest", None)]
    assert found == pytest.approx([0.04, 0.02, 0.02], abs=1e-9)
    assert markout("BOND2", "ask", "informed") == pytest.approx(0.1)


def test_simulated_clients_come_with_their_dealers():
    desk = parse_desk(packaged("paper-2", CONTEXT))
    rfqs = draw_rfqs(desk, days=100)
    assert np.mean([rfq.dealers == 1 for rfq in rfqs]) == pytest.approx(0.2, abs=0.02)
    found = fill_probability(desk, "BOND1", "bid", 0.03, size=4_000, dealers=2)
    assert found == pytest.approx(chance(0.03, 4_000, 2))


def test_a_model_that_knows_its_market_earns_more_in_it():
    truth = model_of("paper-2", CONTEXT | TIERS)
    blind, knowing = (
        simulate(model, days=50, paths=100, market=truth.desk)["riccati"]
        for model in (model_of("paper-2"), truth)
    )
    own = simulate(truth, days=50, paths=100)["riccati"]
    assert knowing.objectives == pytest.approx(own.objectives)
    gains = knowing.objectives - blind.objectives
    assert gains.mean() > 10 * gains.std() / 10


def test_another_market_brings_its_own_risk():
    model = model_of("paper-2")
    doubled = parse_desk(
        packaged("paper-2", {"assets.0.volatility": 2.4, "assets.1.volatility": 1.2})
    )
    own, other = (simulate(model, days=5, paths=9, market=m)["riccati"] for m in (None, doubled))
    assert other.final_risk == pytest.approx(4 * own.final_risk)
    with pytest.raises(RequestError, match="market: must have the model's assets"):
        simulate(model, days=1, paths=2, market=model_of("paper-30").desk)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flow.size_effect.range": [2e4, 3e4]}, "flow.size_effect.range: .*between them"),
        ({"flow.size_effect.beta": 9}, "flow.size_effect.beta: is too large"),
        ({"flow.competition.values": [1, 2.5, 3]}, r"flow.competition.values\[1\]"),
        ({"flow.competition.probabilities": [1]}, "give one for each"),
        ({"flow.markout": -0.01}, "markout: is negative over bid and ask together"),
    ],
)
def test_a_bad_effect_is_named(changes, words):
    with pytest.raises(DeskError, match=words):
        parse_desk(changed(packaged("paper-2", CONTEXT), changes))


def test_a_path_charges_each_trade_its_markout():
    free, charged = (
        simulate(solved(packaged("paper-2")), days=5, paths=4, market=parse_desk(desk))["riccati"]
        for desk in (packaged("paper-2"), packaged("paper-2", {"flow.markout": 0.01}))
    )
    volume = (free.mean_pnl - charged.mean_pnl) / 0.01
    assert 6_250 < volume / (free.trades / 4) < 12_500
