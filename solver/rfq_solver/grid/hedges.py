"""Hedging in the factor equation, as two more kinds of trade for each instrument.

The term (|∂θ| − spread)₊²/(4·impact) is that of a buy and a sale of vanishing size, with a
Hamiltonian of their own. The stencil's cubic then gives ∂θ upwind, to third order.
"""

import numpy as np

from rfq_solver.arrays import Floats, Records
from rfq_solver.closed_form.consistent import Consistent
from rfq_solver.closed_form.flow import workable_impact
from rfq_solver.desk.curves.splines import spline_of
from rfq_solver.kernels.hamiltonian import JUMP
from rfq_solver.kernels.spline import HAMILTONIAN, REACH
from rfq_solver.market.market import Market

_CELLS = 1e-4
# The band's edge is rounded off, so that every node can reach every other and Newton's system is
# regular. That changes the reward by about the square of this, as a share of the margin.
_ROUNDING = 0.003


def with_hedge_shape(splines: Floats) -> Floats:
    """The desk's splines, and after them a smooth (−x)₊²/2."""

    def slope(x: Floats) -> Floats:
        return -np.exp(-np.arcsinh(x)) / 2

    def hamiltonian(x: Floats) -> Floats:
        rounded: Floats = (x * slope(x) - np.arcsinh(x) / 2) / 2
        return rounded

    shape = np.zeros_like(splines[:1])
    shape[0, HAMILTONIAN] = spline_of(hamiltonian, slope)
    return np.concatenate([splines, shape])


def hedge_jumps(market: Market, form: Consistent, steps: Floats) -> Records:
    """`steps` are cells for a unit of each asset's exposure."""
    lengths = np.abs(steps).max(axis=1)
    assets = np.repeat(np.flatnonzero(market.hedged & (lengths > 0)), 2)
    facts, jumps = market.assets[assets], np.zeros(len(assets), JUMP)
    jumps["size"] = _CELLS / lengths[assets]
    jumps["move"] = (np.resize([1, -1], len(assets)) * jumps["size"])[:, None] * steps[assets]
    curvature = form.value.curvature(np.array([market.horizon_days / 2]))[0]
    impact = workable_impact(market, curvature)[assets]
    jumps["width"] = _ROUNDING * np.sqrt(impact * market.margin_per_day)
    jumps["rate"] = jumps["width"] / (2 * impact * jumps["size"])
    jumps["location"], jumps["floor_cost"] = -facts["hedge_spread"], -REACH
    jumps["shape"] = len(market.curves.splines)
    return jumps
