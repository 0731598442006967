"""What a simulation found.

Given the trades of a path, the market's part of its P&L is normal with variance ∫q'Σq dt. So no
prices are drawn: the statistics take that part in exactly, and carry none of its noise.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rfq_solver.arrays import Floats

_STATISTICS = ("mean_pnl", "stdev_pnl", "stdev_rfq", "objective")


def mean_and_stderr(samples: Floats) -> tuple[float, float]:
    return float(samples.mean()), float(samples.std(ddof=1) / math.sqrt(len(samples)))


def _root_and_stderr(variances: Floats) -> tuple[float, float]:
    variance, stderr = mean_and_stderr(variances)
    root = math.sqrt(variance)
    return root, stderr / (2 * root) if root else 0.0


@dataclass(frozen=True, eq=False)
class PolicyResult:
    """Cash over the whole run. The arrays have one row a path."""

    mean_pnl: float
    mean_pnl_stderr: float
    stdev_pnl: float
    stdev_pnl_stderr: float
    stdev_rfq: float  # the part of the deviation that comes from the luck of the RFQs alone
    stdev_rfq_stderr: float
    objective: float  # mean P&L less the risk penalties
    objective_stderr: float
    rfqs: int
    trades: int
    declines: int
    objectives: Floats
    pnl: Floats  # with one draw of the market's part, the same draw for every policy
    final_inventory: Floats  # (paths, assets), in each asset's quantity unit
    final_risk: Floats  # q'Σq
    margin: float = 0.0  # the mean taken from clients against mid, less their markout
    hedge_cost: float = 0.0  # the mean paid to hedge; `mean_pnl` is after it
    # Of the risk that clients brought, the share that was not passed on by hedging.
    internalised_share: float = 1.0

    def to_dict(self) -> dict[str, float]:
        """The statistics, without the arrays."""
        names = [name + suffix for name in _STATISTICS for suffix in ("", "_stderr")]
        names += ["rfqs", "trades", "declines", "margin", "hedge_cost", "internalised_share"]
        return {name: getattr(self, name) for name in names}


def statistics(earnings: Floats, market_variance: Floats, objectives: Floats) -> dict[str, float]:
    """The paper's four statistics and their standard errors, by `PolicyResult`'s names."""
    squares = (earnings - earnings.mean()) ** 2 * (len(earnings) / (len(earnings) - 1))
    found = {}
    found["mean_pnl"], found["mean_pnl_stderr"] = mean_and_stderr(earnings)
    found["stdev_pnl"], found["stdev_pnl_stderr"] = _root_and_stderr(squares + market_variance)
    found["stdev_rfq"], found["stdev_rfq_stderr"] = _root_and_stderr(squares)
    found["objective"], found["objective_stderr"] = mean_and_stderr(objectives)
    return found


@dataclass(frozen=True, eq=False)
class Simulation(Mapping[str, PolicyResult]):
    """Each policy's result, all on the same RFQs."""

    days: float
    paths: int
    seed: int
    _results: dict[str, PolicyResult]

    def __getitem__(self, policy: str) -> PolicyResult:
        return self._results[policy]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def difference(self, policy: str, other: str) -> tuple[float, float]:
        """The objective of `policy` less that of `other`, path by path: mean and standard error."""
        return mean_and_stderr(self[policy].objectives - self[other].objectives)
