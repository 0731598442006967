"""The one pricing path: the service, the simulator and η all quote through these functions.

A trade changes the exposure x by `change`. Its cost is (θ(x) − θ(x + change))/|change|, in price
units, and the quote is δ*(cost).
"""

import math
from typing import NamedTuple

import numpy as np

from rfq_solver.arrays import Floats, Ints, Records
from rfq_solver.kernels.interpolation import (
    Clock,
    Point,
    bilinear,
    clock_at,
    grid_value,
    moved,
)
from rfq_solver.kernels.jit import add_four, inline, kernel
from rfq_solver.kernels.layout import Tables
from rfq_solver.kernels.spline import best_delta

QUOTED, SIZE_LIMIT, POSITION_LIMIT, RISK_LIMIT = 0, 1, 2, 3
# A trade that lands exactly on a limit is allowed, whatever rounding did to it.
SLACK = 1 + 1e-12
# Below this many cells, the difference of two interpolated values would be rounding noise.
_SHORTEST_MOVE = 1e-5


class Place(NamedTuple):
    """Where the book stands on the grid."""

    clock: Clock
    point: Point
    value: float


@inline
def place_at(tables: Tables, clock: Clock, point: Point) -> Place:
    return Place(clock, point, grid_value(tables, clock, point))


@inline
def refusal(
    tables: Tables, asset: int, change: float, position: float, risk: float, added_risk: float
) -> int:
    """A limit stops a trade only if it ends beyond the limit, and further out than it began."""
    limits = tables.assets[asset]
    if abs(change) > limits["max_size"] * SLACK:
        return SIZE_LIMIT
    if abs(position + change) > max(limits["max_position"], abs(position)) * SLACK:
        return POSITION_LIMIT
    if added_risk > max(tables.header[0]["limit"] * SLACK - risk, 0.0):
        return RISK_LIMIT
    return QUOTED


@inline
def risk_added(tables: Tables, asset: int, change: float, covariance_with_book: float) -> float:
    own = change * change * tables.covariance[asset, asset]
    added = 2 * change * covariance_with_book + own
    return float(0.0 if abs(added) < 1e-12 * own else added)


@inline
def factor_cost(tables: Tables, place: Place, asset: int, change: float) -> float:
    step = tables.assets[asset]["step"]
    sign = math.copysign(1.0, change)
    length = abs(step[0]) + abs(step[1]) + abs(step[2])
    size = abs(change)
    if size * length < _SHORTEST_MOVE:
        if length == 0:
            return 0.0
        size = _SHORTEST_MOVE / length
    clock = place.clock
    midway = moved(place.point, step, change / 2)
    direction = (step[0], step[1], step[2])
    pull = bilinear(tables.quadratic[clock.earlier], midway, direction)
    if clock.weight != 0:
        later = bilinear(tables.quadratic[clock.earlier + 1], midway, direction)
        pull += clock.weight * (later - pull)
    after = grid_value(tables, clock, moved(place.point, step, sign * size))
    return float(2 * sign * pull + (place.value - after) / size)


@inline
def _wall(limits: Records, precision: float, position: float) -> float:
    within = min(abs(position), limits["max_position"])
    room = (limits["wall_position"] - within) * (limits["wall_position"] + within) * precision / 2
    survival = -math.expm1(-room)
    slope = precision * within * (1 - survival) / survival
    return float(math.log(survival) - slope * (abs(position) - within))


@inline
def wall_cost(tables: Tables, clock: Clock, asset: int, change: float, position: float) -> float:
    """What a position limit adds where the grid cannot see it. See `walls`."""
    limits = tables.assets[asset]
    if limits["wall_weight"] == 0 or clock.days_left == 0:
        return 0.0
    precision = limits["wall_precision"] + 1 / (limits["diffusivity"] * clock.days_left)
    size = max(abs(change), 1e-7 * max(limits["max_position"], abs(position)))
    after = position + math.copysign(size, change)
    lost = _wall(limits, precision, position) - _wall(limits, precision, after)
    return float(limits["wall_weight"] * lost / size)


@inline
def _in_time(table: Floats, clock: Clock, column: int) -> float:
    value = table[clock.earlier, column]
    if clock.weight != 0:
        value += clock.weight * (table[clock.earlier + 1, column] - value)
    return float(value)


@inline
def modal_pull(tables: Tables, clock: Clock, asset: int, modal: Floats) -> float:
    """(ΔA·x) for one asset, from modal = modes'·x."""
    if tables.stiffness.shape[1] == 0:
        return float(modal[asset])
    pull = 0.0
    for mode in range(len(modal)):
        pull += tables.modes[asset, mode] * _in_time(tables.stiffness, clock, mode) * modal[mode]
    return pull


@inline
def riccati_cost(tables: Tables, clock: Clock, asset: int, change: float, pull: float) -> float:
    slope = 2 * pull + _in_time(tables.linear, clock, asset)
    return math.copysign(1.0, change) * (slope + change * _in_time(tables.curvature, clock, asset))


@inline
def curve_of(tables: Tables, asset: int, change: float, tier: int) -> Records:
    curve: Records = tables.curves[asset, np.uint64(change < 0), np.uint64(tier)]
    return curve


@inline
def whole_ticks(mid: float, delta: float, change: float, tick: float) -> float:
    """The price in ticks, rounded in the dealer's favour."""
    sign = math.copysign(1.0, change)
    ticks = (sign * mid - delta) / tick
    # A price that is on a tick but for rounding stays on it.
    return sign * float((ticks + 1e-9 + 4e-16 * abs(ticks)) // 1)


@inline
def add_row(total: Floats, row: Floats, times: float) -> None:
    """In fours, by hand: LLVM's own vector loop takes 32 at a time, more than most desks have."""
    fours = len(total) >> 2
    for four in range(fours):
        add_four(total, row, 4 * four, times)
    for index in range(4 * fours, len(total)):
        total[np.uint64(index)] += times * row[np.uint64(index)]


@kernel
def open_book(
    tables: Tables, held: Ints, amounts: Floats, modal: Floats, largest: float
) -> tuple[float, float, float, float]:
    """Turn quantities into exposures, in place. Gives the point, and the risk x'Σx or NaN."""
    point = (0.0, 0.0, 0.0)
    risk = 0.0
    for index in range(len(held)):
        asset = held[index]
        if not abs(amounts[index]) <= largest:
            risk = math.nan
        amounts[index] *= tables.assets[asset]["multiplier"]
        exposure = amounts[index]
        point = moved(point, tables.assets[asset]["step"], exposure)
        row = tables.covariance[asset]
        earlier = 0.0
        for other in range(index):
            earlier += row[held[other]] * amounts[other]
        risk += exposure * (2 * earlier + exposure * row[asset])
        add_row(modal, tables.modes[asset], exposure)
    return point[0], point[1], point[2], risk


@kernel
def quote_rfq(
    tables: Tables,
    held: Ints,
    exposures: Floats,
    modal: Floats,
    book: tuple[float, float, float, float],
    day: float,
    asset: int,
    quantity: float,
    tier: int,
    mid: float,
    riccati: bool,
    eta_shift: float,
) -> tuple[int, float, float, float, float, float]:
    """Status, price in ticks, then delta: in full, without the correction, flat, and at no cost."""
    change = quantity * tables.assets[asset]["multiplier"]
    position, covariance_with_book, pull = 0.0, 0.0, 0.0
    stationary = tables.stiffness.shape[1] == 0
    for index in range(len(held)):
        other = held[index]
        position += exposures[index] if other == asset else 0.0
        covariance_with_book += tables.covariance[asset, other] * exposures[index]
        pull += tables.modes[asset, other] * exposures[index] if stationary else 0.0
    added = risk_added(tables, asset, change, covariance_with_book)
    status = refusal(tables, asset, change, position, book[3], added)
    clock = clock_at(tables, day, len(tables.days_left))
    curve = curve_of(tables, asset, change, tier)
    cost, flat_cost = 0.0, 0.0
    for scale in (0.0, 1.0):
        flat_cost = cost
        place = place_at(tables, clock, (scale * book[0], scale * book[1], scale * book[2]))
        cost = factor_cost(tables, place, asset, change)
        cost += wall_cost(tables, clock, asset, change, scale * position)
    correction = eta_shift
    if riccati:
        pull = pull if stationary else modal_pull(tables, clock, asset, modal)
        correction = riccati_cost(tables, clock, asset, change, pull)
    delta = best_delta(tables.splines, curve, cost + correction)
    tick = tables.assets[asset]["tick"]
    ticks = whole_ticks(mid, delta, change, tick) if tick > 0 else 0.0
    uncorrected = best_delta(tables.splines, curve, cost)
    flat = best_delta(tables.splines, curve, flat_cost)
    return status, ticks, delta, uncorrected, flat, float(curve["margin"])


@kernel
def probe_quotes(tables: Tables, day: float, points: Floats, kinds: Records, out: Floats) -> None:
    """The grid's own delta for each kind of request (rows) at each point (columns)."""
    clock = clock_at(tables, day, len(tables.days_left))
    for column in range(len(points)):
        place = place_at(tables, clock, (points[column, 0], points[column, 1], points[column, 2]))
        for row in range(len(kinds)):
            asset, change = kinds[row]["asset"], kinds[row]["change"]
            curve = curve_of(tables, asset, change, kinds[row]["tier"])
            out[row, column] = best_delta(
                tables.splines, curve, factor_cost(tables, place, asset, change)
            )
