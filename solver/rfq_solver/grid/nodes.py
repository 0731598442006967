"""A uniform grid on a frame: which nodes are solved for, and what stands in for the others."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rfq_solver.arrays import Flags, Floats, Ints
from rfq_solver.grid.frame import Frame
from rfq_solver.kernels.hamiltonian import (
    GEOMETRY_ROWS,
    INWARD,
    LIMIT_WIDTH,
    ROOM,
    fill_stand_ins,
)
from rfq_solver.kernels.interpolation import extend_outward

# One layer that is solved for, and two more that support the cubics at the edge.
MARGIN = 3
_ON_THE_EDGE = 1 + 1e-9
# The width of a limit that is all or nothing.
SHARP = 1e-30


@dataclass(frozen=True)
class Grid:
    """Everything is padded to three axes. Nodes are counted in cells from the centre."""

    frame: Frame
    factors: int
    to_factors: Floats  # (3, 3)
    domain: Floats  # (3, 3)
    bounds: Floats  # (3,)
    points: tuple[int, ...]  # across the region, along each axis in use
    # The region's nodes and a shell around them. The shell lies past the limit, so it can only
    # trade inward; it is there so that no cell of the region lacks a corner.
    active: Flags  # (box)
    inside: Flags  # (n,): which active nodes are the region's own
    nodes: Ints  # (n, 3)
    stand_ins: Ints  # (box): a node's own number, or that of the active node towards the centre
    aligned: Flags  # (3,): every trade along the axis is a whole number of cells

    @property
    def origin(self) -> int:
        return len(self.nodes) // 2

    @property
    def from_factors(self) -> Floats:
        """(3, k)"""
        inverse = np.zeros((3, self.factors))
        inverse[: self.factors] = np.linalg.inv(self.to_factors[: self.factors, : self.factors])
        return inverse

    @property
    def metric(self) -> Floats:
        """Factor risk is point'·metric·point."""
        return self.to_factors.T @ self.to_factors

    def quadratic_form(self, matrix: Floats) -> Floats:
        """point'·matrix·point at every active node."""
        values: Floats = ((self.nodes @ matrix) * self.nodes).sum(axis=1)
        return values

    def geometry(self, limit: float) -> Floats:
        """(GEOMETRY_ROWS, n): what the kernels need to tell whether a jump is within the limit."""
        risk = self.quadratic_form(self.metric)
        rows = np.empty((GEOMETRY_ROWS, len(risk)))
        rows[:3] = self.nodes.T
        rows[ROOM] = limit * _ON_THE_EDGE - risk
        rows[INWARD] = 1e-9 * risk
        # A node stands for its cell, so a limit that cuts the cell counts in part, and the solution
        # does not jump as it crosses a node. Along an aligned axis a node stands for itself alone.
        slopes = self.nodes @ self.metric / np.sqrt(risk + (risk == 0))[:, None]
        slopes[risk == 0] = np.sqrt(np.diag(self.metric) / max(self.factors, 1))
        across_cell = 2 * math.sqrt(limit) * np.linalg.norm(slopes * ~self.aligned, axis=1)
        rows[LIMIT_WIDTH] = np.maximum(across_cell, limit * SHARP)
        return rows

    def neighbours(self) -> Ints:
        """(k, n, 2): the stand-ins on either side of each node, along each axis."""
        found = np.empty((self.factors, len(self.nodes), 2), np.uint32)
        for axis in range(self.factors):
            for side, shift in enumerate((1, -1)):
                found[axis, :, side] = np.roll(self.stand_ins, shift, axis)[self.active]
        return found

    def in_box(self, values: Floats) -> Floats:
        """Values at the active nodes, continued to the whole box."""
        box = np.zeros(self.active.shape)
        box[self.active] = values
        extend_outward(box, self.active)
        return box


def lay_grid(frame: Frame, points: int) -> Grid:
    """`points` nodes across the region on each axis, or fewer where whole units do better."""
    count = len(frame.radii)
    aligned = frame.lattice | (frame.lattice_points <= points)
    cells = np.where(aligned, frame.units, frame.reach * 2 / max(points - 1, 1))
    to_factors, domain, bounds = np.zeros((3, 3)), np.zeros((3, 3)), np.full(3, math.inf)
    to_factors[:count, :count] = frame.axes * cells
    to_unit_ball = to_factors[:count, :count] / frame.radii[:, None]
    domain[:count, :count] = to_unit_ball.T @ to_unit_ball
    bounds[:count] = frame.bounds / cells * _ON_THE_EDGE
    spans = [int(span) for span in frame.reach / cells * _ON_THE_EDGE]
    halves = np.array([span + MARGIN for span in spans] + [0] * (3 - count))
    box = np.moveaxis(np.indices(2 * halves + 1), 0, -1) - halves
    inside = ((box @ domain) * box).sum(axis=-1) <= _ON_THE_EDGE
    inside &= (np.abs(box) <= bounds).all(axis=-1)
    active = ndimage.maximum_filter(inside, size=3, mode="constant").astype(bool)
    return Grid(
        frame=frame,
        factors=count,
        to_factors=to_factors,
        domain=domain,
        bounds=bounds,
        points=tuple(
            2 * span + 1 if whole else points for span, whole in zip(spans, aligned, strict=True)
        ),
        active=active,
        inside=inside[active],
        nodes=box[active],
        stand_ins=_stand_ins(active),
        aligned=np.append(aligned, np.ones(3 - count, bool)),
    )


def _stand_ins(active: Flags) -> Ints:
    numbers = np.cumsum(active, dtype=np.int64).reshape(active.shape) - 1
    fill_stand_ins(active, numbers)
    return numbers
