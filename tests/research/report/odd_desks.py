"""Desks that between them reach every branch of the page."""

import numpy as np

from tests.support.commands import two_bonds

MARKUP = "<img src=x onerror=alert(1)>"
DOLLARS = r"US$ 4.5% \frac{ $ 国債"


def bonds(count):
    return [
        {"id": f"B{number}", "mid": 100, "volatility": 0.5 + number % 7 / 10}
        for number in range(count)
    ]


def one_asset_with_limits():
    bond = {"id": "BUND", "mid": 131.25, "volatility": 0.8, "tick": 0.005, "multiplier": 0.01}
    return {
        "name": "one",
        "risk": {"aversion": 2e-6, "penalty": "quadratic", "limit": 1e30},
        "flow": {
            "rate": 30,
            "fill": {"curve": "exponential", "k": 25},
            "sizes": {"distribution": "gamma", "shape": 4, "rate": 4e-6},
        },
        "assets": [{**bond, "max_position": 6e6, "max_size": 2.5e6}],
    }


def tiers_horizon_and_markup():
    keen = {"curve": "logistic", "alpha": 0.2, "beta": 60}
    return two_bonds(
        name=f"</title>{MARKUP}",
        risk={"factors": 2, "limit": 3e9},
        horizon={"days": 2, "terminal_aversion": 2e-6},
        tiers={MARKUP: {"share": 0.7, "fill": keen}, DOLLARS: {"share": 0.3}},
        assets=[
            {"id": MARKUP, "mid": 100, "volatility": 1.2},
            {"id": DOLLARS, "mid": 100, "volatility": 0.6, "ask": {"rate": 12}},
        ],
        solver={"points": 15},
    )


def three_factors(count=8):
    loadings = np.random.default_rng(0).normal([1, 0, 0], 0.5, (count, 3))
    loadings *= 0.95 / np.linalg.norm(loadings, axis=1, keepdims=True)
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    risk = {"factors": 3, "correlation": correlation.round(6).tolist()}
    return two_bonds(name="three", risk=risk, assets=bonds(count), solver={"points": 11})


def no_volatility():
    return two_bonds(name="still", assets=[{**bond, "volatility": 0} for bond in bonds(2)])


def one_still_asset():
    return two_bonds(name="half", assets=[bonds(1)[0], {"id": "CASH", "mid": 1, "volatility": 0}])


def own_factors_by_the_papers_scheme():
    model = {"loadings": [[1.0], [0.5]], "covariance": [[1.4]], "residual": [[0.04, 0], [0, 0.01]]}
    return two_bonds(
        name="own",
        risk={
            "correlation": None,
            "factors": None,
            "factor_model": model,
            "penalty": "sqrt",
            "aversion": 0.02,
        },
        assets=[{"id": "A", "mid": 100}, {"id": "B", "mid": 100}],
        horizon={"days": 1},
        solver={"method": "paper", "points": 41},
    )
