"""How fill curves depend on an RFQ's size, and on the number of dealers asked.

With u the logarithm of the figure over its usual value, α gains alpha·u and β is multiplied by
e^(beta·u). The two coefficients are the whole desk's, and their signs are free.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rfq_research.calibration.arrays import Floats, group_rows, significant
from rfq_research.calibration.records import RfqLog

# The solve takes time in proportion to their number.
_MOST_DEALER_COUNTS = 4


@dataclass(frozen=True)
class Effect:
    """`usual`, and the range from `low` to `high` that a figure is held to, are by asset."""

    name: Literal["size", "competition"]
    usual: Floats
    low: Floats
    high: Floats
    alpha: float = 0.0
    beta: float = 0.0
    alpha_stderr: float = np.nan
    beta_stderr: float = np.nan

    def logs(self, log: RfqLog) -> Floats:
        """Each row's u. A row that gives no figure is a usual one."""
        figure = log.size if self.name == "size" else log.dealers
        held = np.clip(figure, self.low[log.asset], self.high[log.asset])
        return np.asarray(np.nan_to_num(np.log(held / self.usual[log.asset])))


def possible_effects(log: RfqLog) -> list[Effect]:
    """Those whose figure varies in this log, not yet fitted. Competition usually matters more."""
    assets = len(log.assets)
    dealers = np.tile(_usual_and_range(log.dealers), (assets, 1))
    sizes = np.array([_usual_and_range(log.size[rows]) for rows in group_rows(log.asset, assets)])
    effects = [Effect("competition", *dealers.T), Effect("size", *sizes.T)]
    return [each for each in effects if (each.low < each.high).any()]


def _usual_and_range(figures: Floats) -> tuple[float, float, float]:
    known = figures[~np.isnan(figures)]
    if not len(known):
        return 1.0, 1.0, 1.0
    usual, low, high = np.quantile(known, [0.5, 0, 1], method="lower")
    return significant(usual, 10), significant(low, 10), significant(high, 10)


def dealer_counts(dealers: Floats, usual: float, room: int) -> dict[int, float]:
    """At most `room` numbers of dealers, with how often each is met. The nearest merge first."""
    values, counts = np.unique(np.nan_to_num(dealers, nan=usual), return_counts=True)
    logs, shares = np.log(values), counts / counts.sum()
    while len(logs) > np.clip(room, 1, _MOST_DEALER_COUNTS):
        at = int(np.argmin(np.diff(logs) ** 2 / (1 / shares[:-1] + 1 / shares[1:])))
        logs[at] = np.average(logs[at : at + 2], weights=shares[at : at + 2])
        shares[at] += shares[at + 1]
        logs, shares = np.delete(logs, at + 1), np.delete(shares, at + 1)
    return {round(np.exp(each)): float(share) for each, share in zip(logs, shares, strict=True)}
