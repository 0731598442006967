"""Simulated clients, for playing against a running service."""

import math
from typing import NamedTuple

import numpy as np

from rfq_solver.desk.desk import Desk
from rfq_solver.desk.flows import side_flow
from rfq_solver.kernels.sampling import draw_flow
from rfq_solver.market.market import build_market
from rfq_solver.quoting.inputs import dealer_side, positive, unknown, valid_seed


class ClientRfq(NamedTuple):
    """The client trades if `uniform` is below the fill probability of the quote."""

    day: float
    asset: str
    side: str
    size: float
    tier: str | None
    uniform: float
    dealers: int | None = None


def draw_rfqs(desk: Desk, *, days: float, seed: int = 0) -> list[ClientRfq]:
    """The RFQs that the first path of `simulate` meets with this seed."""
    requests = build_market(desk).requests
    total_rate = float(requests["rate"].sum())
    expected = total_rate * positive("days", days)
    rows = np.empty((int(expected + 12 * math.sqrt(expected) + 50), 3))
    draw_flow(requests, total_rate, np.uint64(valid_seed(seed)), rows)
    tiers = (None, *desk.tiers)
    kinds = [
        (asset.id, "bid" if change > 0 else "ask", abs(change) / asset.multiplier, tiers[tier])
        for place, tier, change in requests[["asset", "tier", "change"]].tolist()
        for asset in [desk.assets[place]]
    ]
    return [
        ClientRfq(day, *kinds[int(kind)], uniform, int(requests["dealers"][int(kind)]) or None)
        for day, kind, uniform in rows[rows[:, 0] < days].tolist()
    ]


def fill_probability(
    desk: Desk,
    asset: str,
    side: str,
    delta: float,
    tier: str | None = None,
    *,
    size: float | None = None,
    dealers: int | None = None,
) -> float:
    ids, tiers = [listed.id for listed in desk.assets], (None, *desk.tiers)
    if asset not in ids:
        raise unknown("asset", "asset", asset, ids)
    if tier not in tiers:
        raise unknown("tier", "tier", tier, desk.tiers)
    flow = side_flow(desk, ids.index(asset), dealer_side(side))
    return flow.probability(tiers.index(tier), delta, size, dealers)
