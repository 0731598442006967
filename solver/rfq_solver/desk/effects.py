"""How a fill curve moves with the size of an RFQ, and with the number of dealers asked.

With r = x/usual, and x first held to `range`, a logistic curve's α gains alpha·ln r and its β is
multiplied by r^beta. Any other curve moves in the same way, in units of its own width.
"""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from rfq_solver.desk.fields import NonNegative, Positive, Real, Section, Whole
from rfq_solver.desk.limits import MAX_DEALER_COUNTS, MAX_DEALERS
from rfq_solver.desk.sizes import check_probabilities
from rfq_solver.errors import DeskError, Problem

Dealers = Annotated[Whole, Field(ge=1, le=MAX_DEALERS)]
# Within its range an effect may multiply the odds of a trade, or the slope, by e to these powers.
_LARGEST_SHIFT, _LARGEST_STRETCH = 20.0, 7.0


class Effect(Section):
    usual: Positive
    range: tuple[Positive, Positive]
    alpha: Real = 0.0
    beta: Real = 0.0

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        low, high = self.range
        if not low <= self.usual <= high:
            message = f"must be the least and the most, with usual ({self.usual:g}) between them"
            raise DeskError([Problem("range", message)])
        reach = math.log(max(high / self.usual, self.usual / low))
        for key, most in (("alpha", _LARGEST_SHIFT), ("beta", _LARGEST_STRETCH)):
            if abs(getattr(self, key)) * reach > most:
                message = f"is too large for this range: at most ±{most / reach:.3g}"
                raise DeskError([Problem(key, message)])
        return self

    def log_ratio(self, value: float | None) -> float:
        if value is None:
            return 0.0
        return math.log(min(max(value, self.range[0]), self.range[1]) / self.usual)


class Competition(Effect):
    """`values` and `probabilities` say how often each number of dealers is met."""

    values: Annotated[tuple[Dealers, ...], Field(max_length=MAX_DEALER_COUNTS)] = ()
    probabilities: tuple[NonNegative, ...] = ()

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.values or self.probabilities:
            check_probabilities(self.values, self.probabilities)
        return self

    def counts(self) -> list[tuple[int, float]]:
        """Each number of dealers and its probability. Zero stands for the usual competition."""
        total = math.fsum(self.probabilities)
        pairs = zip(self.values, self.probabilities, strict=True)
        return [(count, chance / total) for count, chance in pairs if chance > 0] or [(0, 1.0)]
