"""The clients and prices that a model meets in a simulation."""

import numpy as np

from rfq_solver.desk.desk import Desk
from rfq_solver.errors import RequestError
from rfq_solver.kernels.trading import World
from rfq_solver.market.market import build_market
from rfq_solver.quoting.model import Model


def own_world(model: Model) -> World:
    tables = model._tables
    rate, drift = float(tables.header[0]["total_rate"]), tables.assets["drift"].copy()
    return World(tables.requests, rate, tables.curves, tables.splines, drift, np.zeros((0, 0)))


def other_world(model: Model, desk: Desk) -> World:
    if not isinstance(desk, Desk):
        raise RequestError("market", "must be a Desk")
    own = model.desk
    if [(a.id, a.multiplier) for a in desk.assets] != [(a.id, a.multiplier) for a in own.assets]:
        raise RequestError("market", "must have the model's assets and multipliers, in its order")
    if own.tiers and list(desk.tiers) != list(own.tiers):
        raise RequestError("market", "must have the model's tiers, in its order")
    market = build_market(desk)
    requests, curves = market.requests, market.curves
    unquoted = {desk.assets[n].id for n in requests["asset"]} - model._pricer.listings.keys()
    if unquoted:
        raise RequestError(
            "market", f"has RFQs for {min(unquoted)!r}, which the model cannot quote"
        )
    rate, drift = float(requests["rate"].sum()), market.assets["drift"].copy()
    return World(requests, rate, curves.usual, curves.splines, drift, market.covariance)
