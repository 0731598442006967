"""The bounds that `kernels.screen` uses."""

import numpy as np
from scipy import ndimage

from rfq_solver.arrays import Floats
from rfq_solver.desk.curves.splines import INNER_KNOTS
from rfq_solver.kernels import trading
from rfq_solver.kernels.layout import Tables
from rfq_solver.kernels.screen import BINS, BOUND, Screen
from rfq_solver.kernels.spline import HAMILTONIAN
from rfq_solver.market.curves import settled

# A cubic's slope is at most 4/3 of its nodes' differences, times 5/4 for each other axis.
_CUBIC_OVERSHOOT = 2.1
# Finite, so that a trade which moves no factor still multiplies it to zero.
_UNKNOWN_SLOPE = 1e200


def open_screen(tables: Tables, kinds: int | None = None) -> Screen:
    """One that stops nothing, for so many kinds of request."""
    refused_above = np.full((len(tables.splines), BINS), np.inf)
    return Screen(
        np.zeros(kinds or len(tables.requests), BOUND), np.zeros((1, 1, 1)), refused_above
    )


def build_screen(tables: Tables, policy: int) -> Screen:
    if policy == trading.MONTE_CARLO or (len(tables.days_left) > 1 and policy != trading.MYOPIC):
        return open_screen(tables)
    requests = tables.requests
    asset, change = requests["asset"], requests["change"]
    curves = settled(tables.curves, tables.splines, requests)[0]
    per_width = np.sign(change) * curves["inverse_width"]
    bounds = np.zeros(len(requests), BOUND)
    bounds["shape"] = curves["shape"]
    bounds["base"] = (curves["markout"] - curves["location"]) * curves["inverse_width"]
    if policy == trading.MYOPIC:
        return Screen(bounds, np.zeros((1, 1, 1)), _refused_above(tables.splines))
    step = tables.assets["step"][asset]
    weight = tables.header[0]["grid_weight"] if policy == trading.RICCATI else 1.0
    pulled = weight * step @ tables.quadratic[0]
    bounds["skew"] = 2 * per_width[:, None] * pulled
    bounds["base"] += per_width * change * (pulled * step).sum(axis=1)
    bounds["length"] = weight * np.abs(per_width) * np.abs(step).sum(axis=1)
    if policy == trading.RICCATI:
        bounds["pull"] = 2 * per_width
        bounds["base"] += per_width * (
            tables.linear[0, asset] + change * tables.curvature[0, asset]
        )
    bounds["base"][
        tables.assets["wall_weight"][asset, int(policy == trading.RICCATI)] > 0
    ] = -np.inf
    steepest = _steepest(tables, np.abs(change[:, None] * step).max(axis=0))
    return Screen(bounds, steepest, _refused_above(tables.splines))


def _steepest(tables: Tables, longest_move: Floats) -> Floats:
    """A bound on u's slope along any axis, within one trade of each node."""
    values, header = tables.values[0], tables.header[0]
    slopes = np.zeros_like(values)
    for axis in range(3):
        differences = np.diff(values, axis=axis, prepend=values.take([0], axis))
        slopes = np.maximum(slopes, _CUBIC_OVERSHOOT * np.abs(differences))
    nodes = np.moveaxis(np.indices(values.shape), 0, -1) - np.array(values.shape) // 2
    outside = ((nodes @ header["domain"]) * nodes).sum(axis=-1) > 1
    slopes[outside | (np.abs(nodes) * header["inverse_box"] > 1).any(axis=-1)] = _UNKNOWN_SLOPE
    window = 2 * (np.minimum(np.ceil(longest_move), values.shape).astype(int) + 3) + 1
    return ndimage.maximum_filter(slopes, size=window.tolist(), mode="nearest")


def _refused_above(splines: Floats) -> Floats:
    # At each knot, −H' is the fill probability of the best quote. A floor or a tick only cuts it.
    order = np.argsort(INNER_KNOTS)
    knots = np.append(INNER_KNOTS[order], np.inf)
    fills = -splines[:, HAMILTONIAN, order, 1]
    least_uniforms = np.arange(BINS) / BINS * (1 - 1e-3)
    return np.array([knots[np.searchsorted(-fill, -least_uniforms, "right")] for fill in fills])
