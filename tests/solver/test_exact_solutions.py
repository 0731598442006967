"""Against solutions that share nothing with the product's method."""

import numpy as np
import pytest
from scipy.linalg import expm

from rfq_quoter import parse_desk, solve
from rfq_solver.grid import frame
from tests.solver.desks import LOGISTIC, changed, one_size, solved
from tests.solver.exact import ExactDesk

TIERS = {
    "banks": {"share": 0.3, "fill": {"curve": "logistic", "alpha": 1.2, "beta": 45.0}},
    "funds": {"share": 0.7, "fill": {"curve": "logistic", "alpha": 0.4, "beta": 22.0}},
}
TWO = {
    "name": "two",
    "risk": {"aversion": 3e-6, "limit": 6e9, "correlation": [[1, 0.6], [0.6, 1]]},
    "flow": {
        "rate": 30,
        "fill": LOGISTIC,
        "sizes": {"values": [5e3, 1e4], "probabilities": [0.7, 0.3]},
    },
    "tiers": TIERS,
    "assets": [
        {"id": "A", "mid": 100, "volatility": 1.1, "drift": 0.02, "ask": {"rate": 12}},
        {
            "id": "B",
            "mid": 100,
            "volatility": 0.8,
            "drift": -0.01,
            "bid": {"rate": 9, "sizes": one_size(1e4)},
        },
    ],
}
THREE = changed(
    {
        **TWO,
        "assets": [*TWO["assets"], {"id": "C", "mid": 100, "volatility": 1.4, "ask": {"rate": 50}}],
    },
    {
        "risk.correlation": [[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]],
        "risk.limit": 2.4e9,
        "risk.aversion": 1e-5,
    },
)


@pytest.mark.parametrize(
    "limit",
    [{"risk.limit": 25 * 0.3**2}, {"risk.limit": 30 * 0.3**2}, {"assets.0.max_position": 5}],
    ids=["on the risk limit", "within the risk limit", "position limit"],
)
@pytest.mark.parametrize("terminal_penalty", ["quadratic", "sqrt"])
def test_one_asset_matches_the_matrix_exponential(limit, terminal_penalty):
    """Guéant, Lehalle and Fernandez-Tapia: with θ = ln(v)/k the equation is linear in v."""
    rate, k, aversion, terminal, volatility, days = 20.0, 1.5, 2.0, 0.8, 0.3, 3.0
    desk = {
        "name": "one",
        "risk": {"aversion": aversion, "limit": 1e12},
        "horizon": {
            "days": days,
            "terminal_aversion": terminal,
            "terminal_penalty": terminal_penalty,
        },
        "flow": {"rate": rate, "fill": {"curve": "exponential", "k": k}, "sizes": one_size(1)},
        "assets": [{"id": "X", "mid": 100, "volatility": volatility}],
    }
    model = solved(desk, limit)
    lots = np.arange(-5, 6)
    risk = (lots * volatility) ** 2
    matrix = rate / np.e * (np.eye(11, k=1) + np.eye(11, k=-1)) - np.diag(k * aversion * risk / 2)
    end = np.exp(-k * terminal * (risk / 2 if terminal_penalty == "quadratic" else np.sqrt(risk)))
    for t in (0.0, 1.0, 2.5, 2.93, 2.999, 3.0):
        values = np.log(expm(matrix * (days - t)) @ end) / k
        exact = 1 / k - np.diff(values)
        # Where the exact quote would be sure to fill, the product stops at a fill of 99%.
        exact = np.maximum(exact, -np.log(0.99) / k)
        bids = [model.quote("X", "bid", 1, {"X": int(q)}, t=t).delta for q in lots[:-1]]
        asks = [model.quote("X", "ask", 1, {"X": -int(q)}, t=t).delta for q in lots[:-1]]
        assert bids == pytest.approx(exact, rel=0.005)
        assert asks == pytest.approx(exact, rel=0.005)
    assert model.diagnostics.value == pytest.approx(
        np.log(expm(matrix * days) @ end)[5] / k, rel=0.002
    )
    assert model.quote("X", "bid", 1, {"X": 5}).status == "declined"


@pytest.mark.parametrize(
    "desk",
    [
        TWO,
        THREE,
        changed(TWO, {"risk.penalty": "sqrt", "risk.aversion": 0.04}),
        changed(
            TWO,
            {
                "assets.0.max_position": 2e4,
                "assets.1.max_position": 3.2e4,
                "assets.0.max_size": 6e3,
            },
        ),
        changed(TWO, {"risk.correlation": [[1, 0.95], [0.95, 1]], "risk.limit": 6e8}),
    ],
    ids=["two", "three", "sqrt", "position and size limits", "narrow limit"],
)
def test_the_default_solve_is_exact_on_the_lattice(desk):
    model, exact = solved(desk), ExactDesk(desk, 5e3)
    assert exact.errors(model, within=desk["risk"]["limit"]).max() < 1e-6
    assert model.diagnostics.reward_per_day == pytest.approx(exact.reward_per_day, rel=1e-5)


@pytest.mark.parametrize(
    ("desk", "grids"), [(TWO, (11, 19, 35)), (THREE, (7, 11, 17))], ids=["two", "three"]
)
def test_the_error_falls_as_a_factor_grid_is_refined(desk, grids):
    exact, within = ExactDesk(desk, 5e3), desk["risk"]["limit"] / 6
    models = [solved(desk, {"solver.points": points}) for points in grids]
    assert not any(model.diagnostics.lattice for model in models)
    errors = [np.sqrt(np.mean(exact.errors(model, within) ** 2)) for model in models]
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert errors[2] < 1e-4
    for model, error in zip(models, errors, strict=True):
        assert error < model.diagnostics.quote_error


@pytest.mark.parametrize("terminal", [("quadratic", 4e-6), ("sqrt", 0.05)])
def test_a_finite_horizon_matches_at_any_time(terminal):
    horizon = {"days": 1.5, "terminal_penalty": terminal[0], "terminal_aversion": terminal[1]}
    desk = changed(TWO, {"horizon": horizon, "assets.0.ask.rate": 0})
    model, exact = solved(desk), ExactDesk(desk, 5e3)
    for t in (0.0, 0.77, 1.41, 1.5):
        assert exact.errors(model, desk["risk"]["limit"] / 4, t).max() < 1e-4


@pytest.mark.parametrize("whitened", [False, True], ids=["the assets' axes", "whitened axes"])
def test_trades_far_shorter_and_far_longer_than_a_cell_are_right(whitened, monkeypatch):
    # On its own axis the long trade is exactly one cell; only on whitened axes does it span many.
    if whitened:
        monkeypatch.setattr(frame, "_THINNEST_REGION", np.inf)
    desk = changed(
        TWO,
        {
            "tiers": None,
            "risk.limit": 2e10,
            "assets": [
                {"id": "HUGE", "mid": 100, "volatility": 1.0, "flow": {"sizes": one_size(2.4e4)}},
                {
                    "id": "TINY",
                    "mid": 100,
                    "volatility": 1.0,
                    "flow": {"sizes": one_size(400), "rate": 300},
                },
            ],
        },
    )
    exact = ExactDesk(desk, (2.4e4, 400))
    model = solve(parse_desk(changed(desk, {"solver.points": 101})))
    cell = 2 * 2e10**0.5 / 100
    assert not model.diagnostics.lattice
    assert 400 < cell / 5 < 2.4e4 / 40
    long, short = np.abs(model._tables.assets["step"]).max(axis=1) * (2.4e4, 400)
    assert short < 0.2
    assert (long > 5) == whitened
    assert exact.errors(model, within=1e9).max() < 1e-4


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"assets.0.drift": 0, "assets.1.drift": 0},
        {"horizon": {"days": 0.5}},
        {"horizon": {"days": 2, "terminal_aversion": 2e-6}},
        {"horizon": {"days": 1, "terminal_aversion": 0.03, "terminal_penalty": "sqrt"}},
        {"risk.penalty": "sqrt", "risk.aversion": 0.02},
    ],
    ids=["drift", "no drift", "short horizon", "terminal", "sqrt terminal", "sqrt"],
)
def test_riccati_recovers_most_of_what_one_factor_misses(changes):
    mild = {
        "risk.aversion": 1e-6,
        "risk.limit": 1.5e10,
        "assets.0.ask.rate": 20,
        "assets.1.bid.rate": 20,
    }
    desk = changed(TWO, {**mild, "assets.0.drift": 0.004, "assets.1.drift": -0.004, **changes})
    exact, model = ExactDesk(desk, 5e3), solved(desk, {"risk.factors": 1})
    none, riccati = (
        exact.errors(model, within=1e9, adjustment=name).mean() for name in ("none", "riccati")
    )
    assert riccati < none / 3


def test_a_position_limit_off_the_grid_widens_quotes_much_as_the_exact_one_does():
    desk = changed(TWO, {"tiers": None, "risk.aversion": 8e-7, "risk.limit": 2e10})
    for asset in desk["assets"]:
        for key in ("drift", "bid", "ask"):
            asset.pop(key, None)
    limited = changed(desk, {"assets.1.max_position": 3e4})
    exact = ExactDesk(limited, 5e3)
    walled, blind = (solved(data, {"risk.factors": 1}) for data in (limited, desk))
    cases = [(rfq, delta) for rfq, delta in exact.cases(1.5e9) if delta and rfq["asset"] == "B"]
    errors = [
        np.mean([abs(m.quote(**rfq).delta - delta) for rfq, delta in cases])
        for m in (walled, blind)
    ]
    assert errors[0] < errors[1] / 2.5
