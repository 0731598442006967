"""A backtest that hedges, against the simulator and against sums by hand."""

from dataclasses import replace

import numpy as np
import pytest

from rfq_quoter import InputError, parse_desk, simulate, solve
from rfq_research.calibration.records import Ticks
from tests.research.backtest.markets import backtest, desk, known_log

DAYS = 1500


def hedged_desk(**hedge_keys):
    """B has RFQs, and can be traded outside too."""
    fields = desk().to_dict()
    fields["risk"]["aversion"] = 1e-4
    fields["assets"][1] |= {"hedge": {"half_spread": 0.005, "impact": 2e-9}, **hedge_keys}
    return parse_desk(fields)


@pytest.fixture(scope="module")
def model():
    return solve(hedged_desk())


def test_it_hedges_as_the_simulator_does(model):
    log, history, _ = known_log(0, DAYS)
    # The simulator's RFQs come at random times, and its prices have the desk's correlation.
    rng = np.random.default_rng(1)
    at = np.sort(rng.uniform(0, DAYS, len(log)))
    day, steps = at.astype(int), np.diff(np.r_[0, np.sort(np.r_[at, np.arange(DAYS) + 1])])
    moves = rng.multivariate_normal([0, 0], [[0.09, 0.054], [0.054, 0.09]], len(steps))
    path = 100 + (moves * np.sqrt(steps)[:, None]).cumsum(axis=0)
    is_rfq = np.isin(np.arange(len(steps)), np.arange(len(log)) + day)
    mid = path[is_rfq][np.arange(len(log)), log.asset]
    log = replace(log, time=history.days[day] + 0.3 + at % 1 / 3, mid=mid)
    totals = backtest(model, log, replace(history, prices=path[~is_rfq]), 19)["totals"]
    found = {key: each["model"] for key, each in totals.items()}

    known = simulate(model, "riccati", days=DAYS, paths=50)["riccati"]
    assert 0.2 < known.internalised_share < 0.8
    assert found["internalised_share"] == pytest.approx(known.internalised_share, abs=0.02)
    assert found["hedge_cost"] == pytest.approx(known.hedge_cost, rel=0.06)
    assert found["spread"] == pytest.approx(known.margin, rel=0.05)
    assert found["pnl"] == pytest.approx(known.mean_pnl, abs=3 * known.stdev_pnl)
    assert (totals["hedge_cost"]["actual"], totals["internalised_share"]["actual"]) == (0, 1)


def one_purchase():
    """The model buys 2,000,000 of A at noon on the first of three days, and loses the rest."""
    log, history, _ = known_log(0, 3)
    first = np.arange(60) == 9
    figures = {"delta": np.where(first, 50.0, -50.0), "won": first * 1.0, "size": np.full(60, 2e6)}
    log = replace(log, asset=np.zeros(60, int), side=np.zeros(60, int), **figures)
    log = replace(log, mid=np.full(60, 100.0))
    return log, replace(history, prices=np.array([[100.0, 100], [100, 100], [100, 101]]))


def test_hedges_reach_the_advice_and_are_marked_to_the_real_prices(model):
    log, history = one_purchase()
    (advice,) = model.book({"A": 2e6}).hedge().hedges
    # A fall on the last day finds the hedge in place.
    history = replace(history, prices=np.array([[100.0, 100], [100, 100], [100, 99]]))
    facts = backtest(model, log, history, 19)
    (hedge,), (_, own) = facts["hedges"], facts["assets"]
    assert own["final_position"]["model"] == pytest.approx(advice.quantity, rel=0.01)
    assert hedge["cost"]["model"] == pytest.approx(advice.cost, rel=0.03)
    assert own["pnl"]["model"] == pytest.approx(-0.01 * advice.quantity - advice.cost, rel=0.02)
    assert hedge["band"] == pytest.approx(model.no_hedge_band("B"))
    totals = {key: each["model"] for key, each in facts["totals"].items()}
    parts = totals["spread"] + totals["position_pnl"] - totals["hedge_cost"]
    assert totals["pnl"] == pytest.approx(parts)


def test_a_hedge_trades_at_the_next_real_price(model):
    log, history = one_purchase()
    # B stands at 101 through the first session, and closes at 100. One tick is bad.
    time = history.days[0] + np.linspace(0.4, 0.6, 21)
    ticks = Ticks(np.ones(21, int), time, np.where(np.arange(21) == 10, 1010.0, 101.0))
    daily, intraday = (
        backtest(model, log, replace(history, intraday=each), 19) for each in (None, ticks)
    )
    gain = np.subtract(*(each["days"]["pnl"]["model"][0] for each in (intraday, daily)))
    sold = -daily["assets"][1]["final_position"]["model"]
    assert 0.5 < gain / (0.01 * sold) < 1
    assert "one price a day" in " ".join(daily["readings"])


def test_hedging_stops_at_the_position_limit():
    facts = backtest(solve(hedged_desk(max_position=5e5)), *one_purchase(), 19)
    assert 0 < facts["assets"][1]["peak_position"]["model"] <= 5e5 * (1 + 1e-9)


def test_a_hedge_with_no_price_is_refused(model):
    with pytest.raises(InputError, match="hedges with B, which has no price"):
        backtest(model, one_purchase()[0], None, 19)
