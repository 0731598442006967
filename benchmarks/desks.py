"""Desks whose assets all differ, so that the solver can merge nothing."""

import numpy as np

from rfq_quoter import Desk, parse_desk


def varied_desk(assets: int, factors: int, *, volatility_scale: float = 1.0, seed: int = 0) -> Desk:
    """Bonds like the paper's thirty, each with its own risk, rates, curve and sizes.

    Correlations come from a market factor, a slope and a sector. The limit is the paper's for
    thirty bonds, and grows with the root of their number, as a dealer's typical risk does.
    """
    random = np.random.default_rng(seed)
    exposures = np.column_stack(
        [
            random.uniform(0.6, 1, assets),
            random.normal(0, 0.45, assets),
            random.normal(0, 0.3, assets),
        ]
    )
    explained = random.uniform(0.85, 0.95, (assets, 1))
    exposures *= np.sqrt(explained) / np.linalg.norm(exposures, axis=1, keepdims=True)
    correlation = exposures @ exposures.T
    np.fill_diagonal(correlation, 1)
    return parse_desk(
        {
            "name": f"varied-{assets}",
            "risk": {
                "aversion": 8e-7,
                "limit": 5e10 * (assets / 30) ** 0.5,
                "factors": factors,
                "correlation": correlation,
            },
            "assets": [_bond(number, random, volatility_scale) for number in range(assets)],
        }
    )


def _bond(number: int, random: np.random.Generator, volatility_scale: float) -> dict[str, object]:
    lot = 6250 * random.uniform(0.5, 1.5)
    return {
        "id": f"BOND{number + 1}",
        "mid": 100.0,
        "volatility": volatility_scale * random.uniform(0.5, 1.3),
        "flow": {
            "fill": {
                "curve": "logistic",
                "alpha": random.uniform(0.4, 1.0),
                "beta": random.uniform(20, 40),
            },
            "sizes": {
                "values": [lot, 2 * lot, 3 * lot, 4 * lot],
                "probabilities": [0.53, 0.35, 0.1, 0.02],
            },
        },
        "bid": {"rate": random.uniform(7, 13)},
        "ask": {"rate": random.uniform(7, 13)},
    }
