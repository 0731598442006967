"""Where each kind of trade lands on a grid, as fixed weights on nearby nodes.

The value after a jump is interpolated linearly, then corrected along each axis by the second
differences at the two ends of the jump's cell. That is cubic interpolation in one dimension and
third-order in more, and it leans towards the jump, so it stays stable where flow runs one way.
Linear interpolation alone would add false risk in proportion to the cell, which swamps an asset
whose trades are much shorter than one.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from rfq_solver.arrays import Floats, Ints, Records
from rfq_solver.grid.hedges import hedge_jumps
from rfq_solver.grid.nodes import SHARP, Grid
from rfq_solver.grid.problem import FactorProblem
from rfq_solver.kernels.hamiltonian import JUMP
from rfq_solver.market.factors import Factors
from rfq_solver.market.market import Market

_CURVE_FIELDS = ("shape", "location", "width", "floor_cost")
# A limit that barred a listed size all at once would put a step in the value. A small trade across
# it would cost the whole step, and the finer the grid, the wilder its quote.
_LEAST_BLUR = 0.5


@dataclass(frozen=True)
class Stencil:
    slots: Ints  # (slots, 4): a field and three offsets; slot 0 is the node itself
    value_slots: int  # those that read u come first
    tap_slots: Ints  # (jumps, taps)
    tap_weights: Floats


def merge_alike(market: Market, factors: Factors, volumes: Floats) -> tuple[Records, Floats]:
    """The tradable requests and their volumes, adding up those that the grid cannot tell apart."""
    requests = market.tradable
    curves = market.curves_of(requests)
    scale = np.abs(factors.loadings).max(axis=1, keepdims=True, initial=0)
    direction = np.round(factors.loadings / np.where(scale > 0, scale, 1), 11) + 0.0
    alike = np.hstack([direction, np.round(np.log(np.where(scale > 0, scale, 1)), 11) + 0.0])
    _, family = np.unique(alike, axis=0, return_inverse=True)
    if family.max() + 1 == len(alike) and market.curves.usual.shape[2] == 1:
        return requests, volumes
    curve_columns = [curves[field] for field in (*_CURVE_FIELDS, "markout")]
    sizes = [requests["change"], requests["blur"]]
    keys = np.column_stack([family.ravel()[requests["asset"]], *sizes, *curve_columns])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    merged = requests[first]
    merged["rate"] = np.bincount(group.ravel(), requests["rate"])
    return merged, np.bincount(group.ravel(), volumes).astype(np.float64)


def jumps_on(grid: Grid, problem: FactorProblem, kinds: Records) -> Records:
    market, factors = problem.market, problem.factors
    jumps = np.zeros(len(kinds), JUMP)
    steps = factors.loadings @ grid.from_factors.T
    # What is zero but for rounding must be zero, or it would take slots of its own.
    steps[np.abs(steps) < 1e-9 * np.abs(steps).max(axis=1, keepdims=True)] = 0
    move = kinds["change"][:, None] * steps[kinds["asset"]]
    move = np.where(grid.aligned, np.rint(move), move)
    jumps["move"], jumps["size"], jumps["rate"] = move, np.abs(kinds["change"]), kinds["rate"]
    between_nodes = (move != 0) @ ~grid.aligned & (market.desk.solver.closed_form != "plain")
    jumps["blur"] = np.maximum(kinds["blur"], _LEAST_BLUR * between_nodes)
    curves = market.curves_of(kinds)
    for field in _CURVE_FIELDS:
        jumps[field] = curves[field]
    jumps["location"] -= curves["markout"]
    jumps = np.concatenate([jumps, hedge_jumps(market, problem.form, steps)])
    move = jumps["move"]
    jumps["risk_slope"] = 2 * move @ grid.metric
    jumps["risk_step"] = (jumps["risk_slope"] * move).sum(axis=1) / 2
    jumps["axis"] = np.abs(move).argmax(axis=1)
    jumps["bound"] = grid.bounds[jumps["axis"]]
    cell = np.where(grid.aligned[jumps["axis"]], SHARP, 1)
    jumps["bound_width"] = np.maximum(cell, jumps["blur"] * np.abs(move).max(axis=1))
    return jumps


def build_stencil(grid: Grid, moves: Floats) -> Stencil:
    widths = np.array(grid.active.shape)
    sign = np.where(moves < 0, -1, 1)
    length = np.minimum(np.abs(moves), widths)
    whole = length.astype(np.int64)
    part = length - whole
    nearest = sign * (whole + (part > 0.5))
    fields, offsets, weights = [], [], []
    for corner in itertools.product(*[(0, 1) if a < grid.factors else (0,) for a in range(3)]):
        fields.append(0)
        offsets.append(sign * (whole + corner))
        weights.append(np.where(corner, part, 1 - part).prod(axis=1))
    for axis, end in itertools.product(range(grid.factors), (0, 1)):
        t = part[:, axis]
        offset = nearest.copy()
        offset[:, axis] = sign[:, axis] * (whole[:, axis] + end)
        fields.append(axis + 1)
        offsets.append(offset)
        weights.append(-t * (1 - t) * (1 + t if end else 2 - t) / 6)
    return _number_slots(np.array(fields), np.stack(offsets, 1), np.stack(weights, 1), widths)


def _number_slots(fields: Ints, offsets: Ints, weights: Floats, widths: Ints) -> Stencil:
    # The kernel takes taps in pairs; idle ones, which are most on a lattice, go last and are cut.
    order = np.argsort(weights == 0, axis=1, kind="stable")
    taps = int((weights != 0).sum(axis=1).max())
    order = order[:, np.arange(taps + taps % 2) % weights.shape[1]]
    shape = (4, *(2 * widths + 3))
    codes = np.ravel_multi_index((fields, *np.moveaxis(offsets + widths + 1, -1, 0)), shape)
    own = np.ravel_multi_index((0, *(widths + 1)), shape)
    codes = np.take_along_axis(np.where((weights == 0) | (codes == own), -1, codes), order, 1)
    used, tap_slots = np.unique(np.append(codes, -1), return_inverse=True)
    used[0] = own
    slots = np.column_stack(np.unravel_index(used, shape)) - np.array([0, *(widths + 1)])
    return Stencil(
        slots=slots,
        value_slots=int((slots[:, 0] == 0).sum()),
        tap_slots=tap_slots[:-1].reshape(codes.shape).astype(np.uint32),
        tap_weights=np.ascontiguousarray(np.take_along_axis(weights, order, 1)),
    )
