"""First guesses from an earlier solution: a coarser grid's, or the live model's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.grid.nodes import Grid
from rfq_solver.grid.probes import points_on
from rfq_solver.kernels.interpolation import sample_grid
from rfq_solver.kernels.layout import Tables


class Seed(NamedTuple):
    """What a model keeps for the next solve alone: its level, and the grid that checked it."""

    level: int
    to_factors: Floats
    values: Floats

    def tables(self, fine: Tables) -> Tables:
        header = fine.header.copy()
        header["to_factors"] = self.to_factors
        return fine._replace(header=header, values=self.values)


@dataclass(frozen=True)
class Start:
    solutions: tuple[Tables, ...]  # of one desk, the finest first
    level: int
    turn: Floats  # (k, k): from this desk's whitened factors, as rows, to that desk's
    scale: float = 1.0  # from that desk's values to this desk's

    def guess(self, grid: Grid) -> Floats:
        # The value is rough at the edge, so a grid of the same shape guides best.
        same = (found for found in self.solutions if found.values.shape[1:] == grid.active.shape)
        tables = next(same, self.solutions[0])
        # With no edge the shell's own values are read, which beat any extrapolation.
        header = tables.header.copy()
        header["domain"] = header["inverse_box"] = 0
        factors = grid.nodes @ grid.to_factors[: grid.factors].T @ self.turn
        values = np.empty(len(factors))
        sample_grid(tables._replace(header=header), 0.0, points_on(tables, factors), values)
        return values * self.scale


def start_from(tables: Tables, seed: Seed, level: int, old: Floats, new: Floats) -> Start | None:
    """`old` and `new` are the loadings of the assets that both desks have. None if they differ."""
    left, _, right = np.linalg.svd(new.T @ old)
    turn = left @ right
    if np.abs(turn - np.rint(turn)).max() < 0.1:  # barely turned: match nodes to nodes
        turn = np.rint(turn)
    if not np.linalg.norm(new @ turn - old) < 0.5 * np.linalg.norm(old):
        return None
    solutions = (tables, seed.tables(tables)) if seed.values.size else (tables,)
    # Costs depend on loadings × slope, so where trades are short the slope moves inversely.
    return Start(solutions, level, turn, float(np.linalg.norm(old) / np.linalg.norm(new)))
