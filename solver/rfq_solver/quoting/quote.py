"""What a quote is. Bid = mid − delta and ask = mid + delta, all in the asset's price unit."""

from typing import Literal, NamedTuple


class Breakdown(NamedTuple):
    """The parts of `delta`, which sum to it."""

    margin: float  # what a dealer with no care for risk would ask
    size: float  # for the factor risk of this trade, from a flat book
    inventory: float  # for what the book holds now
    residual: float  # the adjustment: for the risk that the factors miss


class Eta(NamedTuple):
    """A Monte-Carlo estimate of (η(q) − η(q after the trade))/size, in price units."""

    shift: float
    stderr: float
    paths: int
    seed: int


class Quote(NamedTuple):
    """A dealer who bids for BOND1 at mid 100 with delta 0.07 pays 99.93.

    `delta` is unrounded. `price` is rounded to the tick in the dealer's favour, and
    `fill_probability` is at that price. A declined quote has a `reason` and no figures.
    """

    status: Literal["quoted", "declined"]
    reason: str | None
    asset: str
    side: Literal["bid", "ask"]
    size: float
    mid: float
    delta: float | None
    price: float | None
    fill_probability: float | None
    indicative: bool
    adjustment: str
    breakdown: Breakdown | None
    eta: Eta | None
