"""An RFQ as any caller gives it, and its price."""

from typing import Literal, NamedTuple

from rfq_solver.quoting.book import Book
from rfq_solver.quoting.quote import Eta, Quote

Adjustment = Literal["riccati", "none", "monte_carlo"]


class Rfq(NamedTuple):
    """One price to make, whichever route asked for it."""

    asset: str
    side: str
    size: float
    mid: float | None
    tier: str | None
    adjustment: Adjustment
    request_id: str | None
    dealers: int | None = None


def price(book: Book, rfq: Rfq, eta: Eta | None = None) -> Quote:
    """The one way that an RFQ is priced, live and in replay. A backtest calls the same kernel."""
    return book.quote(
        rfq.asset,
        rfq.side,
        rfq.size,
        mid=rfq.mid,
        tier=rfq.tier,
        adjustment="none" if rfq.adjustment == "none" else "riccati",
        eta=eta,
        dealers=rfq.dealers,
    )
