"""What a solve says of itself."""

from dataclasses import asdict, dataclass
from typing import Any, Self

# A loss counts as clear when it is this many standard errors deep.
_CLEAR = 3


@dataclass(frozen=True)
class Earnings:
    """The default policy in a seeded simulation from a flat book, in cash."""

    objective_per_day: float  # mean P&L less the risk penalty; declining every RFQ gives zero
    objective_stderr: float
    daily_deviation: float  # of the P&L
    hit_ratio: float  # trades over quotes
    declined_share: float  # of the RFQs
    days: float
    paths: int

    @property
    def worse_than_declining(self) -> bool:
        return self.objective_per_day + _CLEAR * self.objective_stderr < 0

    @property
    def verdict(self) -> str:
        return (
            f"in simulation its objective is {self.objective_per_day:,.4g} ± "
            f"{self.objective_stderr:,.2g} a day, where declining every RFQ gives 0"
        )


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
    quote_error: float  # in price units, over the trades that the policy makes
    edge_error: float  # of the worst kind of RFQ, in the last quarter of the way to the limit
    quote_tolerance: float  # in price units
    relative_error: float  # `quote_error` as a share of each RFQ's own spread
    tolerance_met: bool
    value: float | None  # θ̃ at t = 0 and q = 0, if the desk has a horizon
    reward_per_day: float | None  # if it has none
    warm_started: bool
    warnings: tuple[str, ...]
    residual_history: tuple[float, ...]  # before each of Newton's steps, and after the last
    refinements: tuple[tuple[int, float], ...]  # nodes and quote error of each grid
    # A model of format 1 has the defaults.
    outer_error: float | None = None  # `relative_error` of the worst kind of RFQ, on wider books
    closed_form: str = "plain"
    closed_form_rounds: int = 0
    earnings: Earnings | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        sequences = {
            "warnings": tuple(data["warnings"]),
            "residual_history": tuple(data["residual_history"]),
            "refinements": tuple(map(tuple, data["refinements"])),
            "earnings": data.get("earnings") and Earnings(**data["earnings"]),
        }
        return cls(**{**data, **sequences})
