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


class Portfolio(NamedTuple):
    """A list that trades whole or not at all. Amounts are in cash, and risk is q'Σq."""

    status: Literal["quoted", "declined"]
    reason: str | None
    line: int | None  # the place of the line that caused a decline, if one did
    quotes: tuple[Quote, ...]
    cost: float | None  # θ(book) − θ(book after the list), which the lines' `costs` sum to
    costs: tuple[float, ...] | None
    margin: float | None  # what the dealer takes against the mids, at the prices quoted
    net_cash: float | None  # what the client pays the dealer; negative if the dealer pays
    fill_probability: float | None
    risk_before: float
    risk_after: float


class Hedge(NamedTuple):
    """In the asset's quantity unit, buying positive."""

    asset: str
    rate: float  # a day
    quantity: float  # what reaches the band in which no hedge pays, if all are traded together
    cost: float  # in cash, of working that quantity at the best rate


class HedgeAdvice(NamedTuple):
    """Risk is q'Σq, before and after every `quantity`."""

    hedges: tuple[Hedge, ...]
    risk_before: float
    risk_after: float
    cost: float
