"""What a solve says of itself."""

from dataclasses import asdict, dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Diagnostics:
    method: str
    factors: int
    explained_variance: float
    points: int  # nodes across the region, along its longest axis
    nodes: int
    lattice: bool  # the grid is the inventory's own lattice, and is exact at its nodes
    time_steps: int
    iterations: int  # Newton's steps on the final grid, or Euler's for the paper's scheme
    residual: float  # the most by which the equation fails at a node, as a share of its terms
    quote_error: float  # in price units, where the dealer ordinarily trades
    edge_error: float  # the same in the last quarter of the way to the limit
    quote_tolerance: float  # in price units, for the RFQ that has that error
    relative_error: float  # the worst quote error as a share of the RFQ's own spread
    tolerance_met: bool
    value: float | None  # θ̃ at t = 0 and q = 0, if the desk has a horizon
    reward_per_day: float | None  # if it has none
    warm_started: bool
    warnings: tuple[str, ...]
    residual_history: tuple[float, ...]  # before each of Newton's steps, and after the last
    refinements: tuple[tuple[int, float], ...]  # nodes and quote error of each grid

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        sequences = {
            "warnings": tuple(data["warnings"]),
            "residual_history": tuple(data["residual_history"]),
            "refinements": tuple(map(tuple, data["refinements"])),
        }
        return cls(**{**data, **sequences})
