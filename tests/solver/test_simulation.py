import numpy as np
import pytest
from scipy import stats

from rfq_quoter import RequestError, simulate
from rfq_solver.simulation import screening
from rfq_solver.simulation import simulate as simulation
from rfq_solver.simulation.flow import draw_rfqs
from tests.solver.desks import (
    EXPONENTIAL,
    GAMMA,
    JOHNSON_SU,
    LOGISTIC,
    five_bonds,
    model_of,
    solved,
)

EVERYTHING = {
    "tiers": {"banks": {"share": 0.4, "fill": EXPONENTIAL}, "funds": {"share": 0.6}},
    "assets.0.tick": 0.01,
    "assets.0.ask.rate": 10.0,
    "assets.1.max_position": 25_000,
    "assets.2.max_size": 6000,
    "assets.3.drift": 0.004,
    "assets.4.multiplier": 0.5,
    "assets.4.flow.sizes": GAMMA,
    "risk.limit": 1.2e9,
}
PENALTIES = {"quadratic": 8e-7, "sqrt": 0.02}
HORIZONS = [
    None,
    {"days": 0.3},
    {"days": 1, "terminal_aversion": 2e-6},
    {"days": 0.5, "terminal_aversion": 0.03, "terminal_penalty": "sqrt"},
]


@pytest.mark.parametrize("horizon", [None, {"days": 4, "terminal_aversion": 1e-6}])
@pytest.mark.parametrize("policy", ["none", "riccati"])
def test_a_path_is_what_quoting_each_of_its_rfqs_would_give(policy, horizon):
    model = solved(five_bonds({**EVERYTHING, "horizon": horizon}))
    assets = model.desk.assets
    volatilities = np.array([asset.volatility * asset.multiplier for asset in assets])
    covariance = model.desk.risk.correlation.values * np.outer(volatilities, volatilities)
    drifts = np.array([asset.drift * asset.multiplier for asset in assets])
    held, since, objective, reasons = np.zeros(5), 0.0, 0.0, set()
    for rfq in [*draw_rfqs(model.desk, days=4, seed=5), None]:
        day = rfq.day if rfq else 4
        objective += (day - since) * (drifts @ held - 8e-7 / 2 * held @ covariance @ held)
        since = day
        if rfq is None:
            break
        book = dict(zip("ABCDE", held, strict=True))
        quote = model.quote(*rfq[1:4], book, tier=rfq.tier, t=day, adjustment=policy)
        reasons.add(quote.reason)
        if quote.price and rfq.uniform < quote.fill_probability:
            place = "ABCDE".index(rfq.asset)
            objective += (
                abs(rfq.size)
                * assets[place].multiplier
                * (100 - quote.price)
                * (sign := 1 if rfq.side == "bid" else -1)
            )
            held[place] += sign * rfq.size
    objective -= 1e-6 / 2 * held @ covariance @ held if horizon else 0
    result = simulate(model, policy, days=4, paths=2, seed=5)[policy]
    assert result.final_inventory[0] == pytest.approx(held)
    assert result.objectives[0] == pytest.approx(objective, rel=1e-7)
    assert reasons == {None, "size_limit", "position_limit", "risk_limit"}


@pytest.mark.parametrize(
    "model",
    [
        lambda: solved(five_bonds(EVERYTHING)),
        lambda: solved(five_bonds({"risk.factors": 3, "solver.points": 15})),
        lambda: model_of("lopsided-2", {"flow.fill": JOHNSON_SU}),
        lambda: model_of("paper-30"),
    ],
)
def test_neither_threads_nor_the_screen_change_any_path(model, monkeypatch):
    policies = ["myopic", "none", "riccati"]
    fast = simulate(model(), policies, days=10, paths=101, threads=3)
    monkeypatch.setattr(simulation, "build_screen", lambda tables, _: screening.open_screen(tables))
    plain = simulate(model(), policies, days=10, paths=101, threads=1)
    for policy in policies:
        assert np.array_equal(fast[policy].objectives, plain[policy].objectives)


def test_rfqs_come_at_the_desks_rates():
    rfqs = draw_rfqs(model_of("lopsided-2").desk, days=2000)
    for asset, side, rate in [("BOND1", "bid", 40), ("BOND1", "ask", 20), ("BOND2", "ask", 45)]:
        sizes = [rfq.size for rfq in rfqs if (rfq.asset, rfq.side) == (asset, side)]
        assert len(sizes) == pytest.approx(2000 * rate, abs=4 * (2000 * rate) ** 0.5)
        assert np.mean(sizes) == pytest.approx(10_062.5, rel=0.01)
    waits = np.diff([rfq.day for rfq in rfqs]) * 120
    assert stats.kstest(waits, "expon").pvalue > 0.01


@pytest.mark.parametrize(
    "horizon", HORIZONS, ids=["stationary", "short", "terminal", "sqrt terminal"]
)
@pytest.mark.parametrize(
    "fill", [LOGISTIC, EXPONENTIAL, JOHNSON_SU], ids=lambda fill: fill["curve"]
)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_objective_is_the_solvers_value_and_riccati_is_no_worse_than_none(
    penalty, fill, horizon
):
    changes = {
        "risk.penalty": penalty,
        "risk.aversion": PENALTIES[penalty],
        "risk.correlation": [[1, 0.7], [0.7, 1]],
        "risk.limit": 1e10,
        "flow.fill": fill,
        "flow.sizes": {"values": [7e3, 14e3], "probabilities": [0.6, 0.4]},
        "horizon": horizon,
    }
    days = horizon["days"] if horizon else 200
    effort = {"days": days, "paths": int(12_000 / days)}
    exact = model_of("paper-2", changes)
    value = exact.diagnostics.value or exact.diagnostics.reward_per_day * days
    result = simulate(exact, "none", **effort)["none"]
    assert result.objective_stderr < 0.004 * value
    assert result.objective == pytest.approx(value, abs=3.5 * result.objective_stderr)

    run = simulate(
        model_of("paper-2", {**changes, "risk.factors": 1}), ["none", "riccati"], **effort
    )
    gain, stderr = run.difference("riccati", "none")
    assert gain > -2 * stderr


@pytest.mark.parametrize("horizon", HORIZONS[1:], ids=["short", "terminal", "sqrt terminal"])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_on_thirty_bonds_riccati_is_no_worse_than_none_over_short_horizons(penalty, horizon):
    changes = {"risk.penalty": penalty, "risk.aversion": PENALTIES[penalty], "horizon": horizon}
    run = simulate(
        model_of("paper-30", changes), ["none", "riccati"], days=horizon["days"], paths=3000
    )
    gain, stderr = run.difference("riccati", "none")
    assert gain > -2 * stderr


def test_monte_carlo_keeps_the_residual_risk_down():
    model = model_of("paper-2-one-factor", {"monte_carlo.days": 3})
    run = simulate(model, ["none", "monte_carlo"], days=60, paths=8, eta_paths=8)
    plain, adjusted = run["none"], run["monte_carlo"]
    assert (
        adjusted.stdev_pnl + 2 * (adjusted.stdev_pnl_stderr + plain.stdev_pnl_stderr)
        < plain.stdev_pnl
    )
    assert run["monte_carlo"].rfqs == run["none"].rfqs


def test_pairing_shrinks_the_error_of_a_difference():
    run = simulate(model_of("paper-30"), ["none", "riccati"], days=2, paths=500)
    assert run.difference("riccati", "none")[1] < run["none"].objective_stderr / 2


def test_the_drawn_pnl_has_the_reported_deviation():
    result = simulate(model_of("paper-2"), days=3, paths=20_000)["riccati"]
    assert result.pnl.std() == pytest.approx(result.stdev_pnl, rel=0.02)


def test_progress_reaches_one_and_can_stop_the_run():
    seen = []
    simulate(
        model_of("paper-2"),
        ["myopic", "none"],
        days=1,
        paths=50,
        progress=lambda *a: seen.append(a),
    )
    assert seen == sorted(seen, key=lambda report: report[0])
    assert seen[-1] == (1.0, "none")
    with pytest.raises(ZeroDivisionError):
        simulate(
            model_of("paper-2"), days=1e4, paths=10**5, progress=lambda share, _: share and 1 / 0
        )


@pytest.mark.parametrize(
    ("field", "options"),
    [
        ("policy", {"policies": ["ricatti"]}),
        ("policy", {"policies": []}),
        ("days", {"days": 0}),
        ("days", {"days": float("nan")}),
        ("days", {"days": 3}),
        ("paths", {"paths": 1}),
        ("seed", {"seed": -1}),
        ("threads", {"threads": 0}),
    ],
)
def test_bad_arguments_are_named(field, options):
    with pytest.raises(RequestError) as caught:
        simulate(model_of("paper-30", {"horizon.days": 2}), **{"days": 1, "paths": 5, **options})
    assert caught.value.field == field
