"""One step of the paper's scheme, written plainly: it is the baseline and the cross-check."""

import math

import numpy as np

from rfq_solver.arrays import Flags, Floats, Records
from rfq_solver.kernels.hamiltonian import INWARD, ROOM
from rfq_solver.kernels.jit import inline, kernel
from rfq_solver.kernels.spline import HAMILTONIAN, REACH, clamp, spline_at


@inline
def _lambert_w_of_exp(y: float) -> float:
    """The w that solves w + ln w = y, by Newton's method."""
    if y < -36:
        return math.exp(y)
    w = y if y > 1 else math.exp(y) / (1 + math.exp(y))
    for _ in range(30):
        change = w * (y - w - math.log(w)) / (1 + w)
        w += change
        if abs(change) < 1e-6 * w:
            break
    return w


@inline
def _linear(values: Floats, factors: int, x: float, y: float, z: float) -> float:
    rows, columns, layers = values.shape
    x = clamp(x + (rows >> 1), 0.0, rows - 1.000001)
    y = clamp(y + (columns >> 1), 0.0, max(columns - 1.000001, 0.0))
    z = clamp(z + (layers >> 1), 0.0, max(layers - 1.000001, 0.0))
    i, j, k = int(x), int(y), int(z)
    x, y, z = x - i, y - j, z - k
    if factors == 0:
        return float(values[0, 0, 0])
    total = 0.0
    for layer in range(2 if factors == 3 else 1):
        plane = (1 - x) * values[i, j, k + layer] + x * values[i + 1, j, k + layer]
        if factors > 1:
            beside = (1 - x) * values[i, j + 1, k + layer] + x * values[i + 1, j + 1, k + layer]
            plane += y * (beside - plane)
        total += plane * (z if layer else 1 - z)
    return total


@kernel
def euler_rates(
    jumps: Records,
    is_logistic: Flags,
    splines: Floats,
    factors: int,
    geometry: Floats,
    own_values: Floats,
    values: Floats,
    out: Floats,
) -> None:
    """Σ rate·size·H(cost) at each node. `geometry` has a column a node; `values` is the box."""
    for node in range(len(out)):
        x, y, z = geometry[0, node], geometry[1, node], geometry[2, node]
        total = 0.0
        for jump in jumps:
            move, slope = jump["move"], jump["risk_slope"]
            added = jump["risk_step"] + slope[0] * x + slope[1] * y + slope[2] * z
            if added > max(geometry[ROOM, node], geometry[INWARD, node]):
                continue
            along = geometry[jump["axis"], node]
            if abs(along + move[jump["axis"]]) > max(jump["bound"], abs(along)):
                continue
            after = _linear(values, factors, x + move[0], y + move[1], z + move[2])
            cost = ((own_values[node] - after) / jump["size"] - jump["location"]) / jump["width"]
            floored = clamp(cost, jump["floor_cost"], REACH)
            if is_logistic[jump["shape"]]:
                value = _lambert_w_of_exp(-1 - floored)
                gradient = -value / (1 + value)
            else:
                value, gradient = spline_at(splines, jump["shape"], HAMILTONIAN, floored)
            value += gradient * min(cost - floored, np.float64(0.0))
            total += jump["rate"] * jump["size"] * jump["width"] * value
        out[node] = total
