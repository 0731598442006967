"""Seeded small desks of every awkward kind, and what a model loses against the exact policy."""

import numpy as np

from rfq_quoter import parse_desk, solve
from tests.solver.desks import changed
from tests.solver.exact import ExactDesk

# Sizes in lots, and how often each comes.
EVEN = ([1, 2], [0.7, 0.3])
LUMPY = {2: ([1, 4, 15], [0.65, 0.27, 0.08]), 3: ([1, 2, 6], [0.65, 0.27, 0.08])}
# Odd lots hold a thousandth of the volume, and take the desk off any lattice.
ODD_LOT = 0.00137


def random_desk(seed):
    """The desk without odd lots, and the lot of each asset."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    count = 2 if seed % 3 else 3
    loadings = random.uniform(0.35, 0.97 if count == 2 else 0.85, count)
    loadings *= np.where(random.random(count) < 0.15, -1, 1)
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    sizes, chances = LUMPY[count] if random.random() < 0.65 else EVEN
    # In lots of a typical asset: from a few to far more than the dealer would hold.
    reach = between(3, 26) if count == 2 else between(3, 7.5)
    rate, width, lot_risk = between(1, 40), between(0.015, 0.08), 5_000.0
    # A lot held until the next RFQ costs this share of its curve's width.
    holding_cost = between(1e-4, 1)
    aversion = holding_cost * width * rate / (0.6 * lot_risk)
    risk = {"aversion": aversion, "limit": (reach * lot_risk) ** 2}
    if random.random() < 0.3:
        risk |= {"penalty": "sqrt", "aversion": aversion * lot_risk}
    drifts, limited, assets, lots = random.random() < 0.4, random.random() < 0.35, [], []
    for number in range(count):
        volatility = between(0.3, 1.2)
        lots.append(lot := float(round(lot_risk / volatility * between(0.75, 1.5), -2)))
        asset = {"id": "ABC"[number], "mid": 100.0, "volatility": volatility}
        lean = between(1 / 20, 20) if random.random() < 0.4 else between(0.7, 1.4)
        own_rate, beta = rate * between(0.4, 2.5), between(0.6, 1.6) / width
        for side, share in (("bid", lean), ("ask", 1)):
            asset[side] = {
                "rate": 2 * own_rate * share / (1 + lean),
                "fill": {"curve": "logistic", "alpha": random.uniform(0, 1.8), "beta": beta},
                "sizes": {"values": [lot * size for size in sizes], "probabilities": chances},
            }
        if drifts:
            # Held at the limit, it earns from 3% to 100% of what the asset's flow would.
            income = between(0.03, 1) * 0.1 * own_rate * np.dot(sizes, chances) / beta
            asset["drift"] = float(random.choice([-1, 1]) * income / reach)
        if limited and random.random() < 0.7:
            asset["max_position"] = lot * max(round(reach * random.uniform(0.25, 0.9)), 2)
        assets.append(asset)
    risk["correlation"] = correlation.tolist()
    return {"name": f"random-{seed}", "risk": risk, "assets": assets}, lots


def with_odd_lots(desk):
    desk = changed(desk, {})
    for flow in (asset[side] for asset in desk["assets"] for side in ("bid", "ask")):
        sizes = flow["sizes"]
        sizes["values"] = [ODD_LOT * sizes["values"][0], *sizes["values"]]
        sizes["probabilities"] = [0.4, *(0.6 * chance for chance in sizes["probabilities"])]
        flow["rate"] /= 0.6
    return desk


def random_model(seed, factors, **changes):
    """`factors` is 1, or None for one an asset. Every other desk has odd lots too."""
    desk = random_desk(seed)[0]
    desk = with_odd_lots(desk) if seed % 2 else desk
    return solve(parse_desk(changed(desk, {"risk.factors": factors, **changes})), threads=1)


def exact_desk(seed):
    return ExactDesk(*random_desk(seed))


def share_lost(exact, model):
    """Of the exact policy's margin, in the long run. Both are valued exactly, on the lattice."""
    return (exact.reward_per_day - exact.reward_of(model)) / exact.margin_per_day
