"""What `riccati` adds to the grid's value: −x'ΔA·x − linear·x, and walls."""

from typing import NamedTuple

import numpy as np

from rfq_solver.arrays import Floats


class Correction(NamedTuple):
    """ΔA = modes·diag(stiffness)·modes', at each time."""

    modes: Floats  # (d, n)
    stiffness: Floats  # (times, n)
    linear: Floats  # (times, d)

    @classmethod
    def nothing(cls, assets: int, times: int) -> "Correction":
        return cls(np.zeros((assets, 1)), np.zeros((times, 1)), np.zeros((times, assets)))

    def less(self, other: "Correction", times: float = 1.0) -> "Correction":
        return Correction(
            np.hstack([self.modes, other.modes]),
            np.hstack([self.stiffness, -times * other.stiffness]),
            self.linear - times * other.linear,
        )

    def as_tables(self, stationary: bool) -> dict[str, Floats]:
        """The fields of `Tables` that hold it."""
        modes, stiffness = self.modes, self.stiffness
        curvature = stiffness @ (modes**2).T
        if stationary:
            matrix = (modes * stiffness[0]) @ modes.T
            modes, stiffness = (matrix + matrix.T) / 2, np.zeros((1, 0))
        return {
            "modes": modes,
            "stiffness": stiffness,
            "curvature": curvature,
            "linear": self.linear,
        }
