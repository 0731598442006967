"""A dealer's days, one RFQ at a time, through the same pricing and limits as a live quote."""

import math

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.kernels.eta import eta_estimate, eta_paths, penalty
from rfq_solver.kernels.interpolation import clock_at, moved
from rfq_solver.kernels.jit import inline, kernel, stack_floats, unsigned
from rfq_solver.kernels.layout import Tables
from rfq_solver.kernels.pricing import (
    QUOTED,
    add_row,
    curve_of,
    factor_cost,
    modal_pull,
    place_at,
    refusal,
    riccati_cost,
    risk_added,
    wall_cost,
    whole_ticks,
)
from rfq_solver.kernels.sampling import BLOCK_FLOATS, rfq_number, stream_of
from rfq_solver.kernels.screen import Screen, steepest_near, surely_refused
from rfq_solver.kernels.spline import best_delta, fill_at

MYOPIC, NONE, RICCATI, MONTE_CARLO = 0, 1, 2, 3
# Columns of a path's result.
EARNINGS, MARKET_VARIANCE, PENALTY, RFQS, TRADES, DECLINES, FINAL_RISK = range(7)
COLUMNS = 7
# η stops early once the client would refuse even a quote this many standard errors tighter.
_SURE = 6.0
_FIRST_LOOK = 16


@kernel
def _eta_shift(
    tables: Tables,
    persistent: Floats,
    exposures: Floats,
    rfq: tuple[float, int, float, float],
    seed: np.uint64,
    work: Floats,
    rows: Floats,
) -> float:
    day, kind, cost, uniform = rfq
    request = tables.requests[kind]
    asset, change = request["asset"], request["change"]
    curve = curve_of(tables, asset, change, request["tier"])
    done = np.int64(0)
    while True:
        upto = min(max(2 * int(done), _FIRST_LOOK), len(rows))
        eta_paths(
            tables,
            persistent,
            exposures,
            day,
            asset,
            change,
            seed,
            int(done),
            work,
            rows[done:upto],
        )
        done = np.int64(upto)
        shift, stderr = eta_estimate(rows[:done])
        tightest = best_delta(tables.splines, curve, cost + shift - _SURE * stderr)
        if done == len(rows) or uniform >= fill_at(tables.splines, curve, tightest):
            return shift


@inline
def _rounded(tables: Tables, asset: int, change: float, delta: float) -> float:
    tick, mid = tables.assets[asset]["tick"], tables.assets[asset]["mid"]
    if tick == 0:
        return delta
    return float(math.copysign(1.0, change) * (mid - whole_ticks(mid, delta, change, tick) * tick))


@kernel
def trade_paths(
    tables: Tables,
    screen: Screen,
    policy: int,
    days: float,
    seed: np.uint64,
    first_path: int,
    covariance_with_book: Floats,
    modal: Floats,
    persistent: Floats,
    eta_work: Floats,
    eta_rows: Floats,
    final_exposures: Floats,
    out: Floats,
) -> None:
    """One row of `out` and of `final_exposures` for each path, all starting flat."""
    header = tables.header[0]
    days_per_rfq = 1 / header["total_rate"]
    block = stack_floats(BLOCK_FLOATS)
    for path in range(len(out)):
        exposures = final_exposures[path]
        exposures[:] = 0.0
        covariance_with_book[:] = 0.0
        modal[:] = 0.0
        stream = stream_of(seed, first_path + path)
        place = place_at(tables, clock_at(tables, 0.0, len(tables.days_left)), (0.0, 0.0, 0.0))
        day = since = risk = drift = earnings = variance = penalties = 0.0
        rfqs = trades = declines = 0
        steepest = steepest_near(screen, place.point)
        while True:
            wait, kind, uniform = rfq_number(tables.requests, stream, rfqs, block)
            day += wait * days_per_rfq
            if day >= days:
                break
            rfqs += 1
            request = tables.requests[kind]
            asset, change = unsigned(request["asset"]), request["change"]
            added = risk_added(tables, asset, change, covariance_with_book[asset])
            if refusal(tables, asset, change, exposures[asset], risk, added) != QUOTED:
                declines += 1
                continue
            if surely_refused(screen, kind, uniform, place.point, steepest, modal[asset]):
                continue
            cost = 0.0
            if policy != MYOPIC:
                if len(tables.days_left) > 1:
                    clock = clock_at(tables, day, place.clock.earlier)
                    place = place_at(tables, clock, place.point)
                cost = factor_cost(tables, place, asset, change)
                cost += wall_cost(tables, place.clock, asset, change, exposures[asset])
            if policy == RICCATI:
                pull = modal_pull(tables, place.clock, asset, modal)
                cost += riccati_cost(tables, place.clock, asset, change, pull)
            elif policy == MONTE_CARLO:
                eta_seed = stream_of(stream, rfqs)
                rfq = (day, int(kind), cost, uniform)
                cost += _eta_shift(tables, persistent, exposures, rfq, eta_seed, eta_work, eta_rows)
            curve = curve_of(tables, asset, change, request["tier"])
            delta = _rounded(tables, asset, change, best_delta(tables.splines, curve, cost))
            if uniform >= fill_at(tables.splines, curve, delta):
                continue
            held_days, since = day - since, day
            trades += 1
            earnings += delta * abs(change) + drift * held_days
            variance += risk * held_days
            penalties += penalty(header["aversion"], header["sqrt_penalty"], risk) * held_days
            risk = max(risk + added, 0.0)
            drift += tables.assets[asset]["drift"] * change
            exposures[asset] += change
            add_row(covariance_with_book, tables.covariance[asset], change)
            if policy == RICCATI:
                add_row(modal, tables.modes[asset], change)
            point = moved(place.point, tables.assets[asset]["step"], change)
            place, steepest = place_at(tables, place.clock, point), steepest_near(screen, point)
        held_days = days - since
        penalties += penalty(header["aversion"], header["sqrt_penalty"], risk) * held_days
        if days >= header["horizon_days"]:
            penalties += penalty(header["terminal_aversion"], header["sqrt_terminal"], risk)
        out[path, EARNINGS] = earnings + drift * held_days
        out[path, MARKET_VARIANCE] = variance + risk * held_days
        out[path, PENALTY], out[path, FINAL_RISK] = penalties, risk
        out[path, RFQS], out[path, TRADES], out[path, DECLINES] = rfqs, trades, declines
