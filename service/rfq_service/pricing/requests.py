"""What the quote routes and `/hedge` take."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from rfq_service.pricing.parsing import Body
from rfq_solver.desk.limits import MAX_DEALERS
from rfq_solver.errors import RequestError
from rfq_solver.quoting.book import Book
from rfq_solver.quoting.quote import HedgeAdvice, Portfolio
from rfq_solver.quoting.rfq import Adjustment, Rfq

Asset = Annotated[str, Field(description="An asset's id in the desk file.", max_length=500)]
Side = Annotated[
    str,
    Field(
        description="`bid` or `ask` is the dealer's side. `sell` or `buy` is the client's: the "
        "client sells at the bid. Any letter case.",
        max_length=20,
    ),
]
Size = Annotated[float, Field(gt=0, description="In the asset's quantity unit.")]
Mid = Annotated[
    float | None,
    Field(
        description="The market's mid, above zero unless the asset is `signed`. Without it the "
        "quote is only indicative."
    ),
]
Tier = Annotated[str | None, Field(description="The client's tier.", max_length=500)]
Dealers = Annotated[
    int | None,
    Field(
        ge=1,
        le=MAX_DEALERS,
        description="How many dealers the client asked, this one included. By default, as usual.",
    ),
]
RequestId = Annotated[
    str | None, Field(description="Echoed, journaled and logged.", max_length=128)
]
_ADJUSTMENT = "The correction for the risk that the factors leave out."


class MonteCarloOptions(Body):
    paths: int | None = Field(default=None, ge=1, description="By default, the desk's.")
    seed: int = Field(default=0, ge=0, lt=2**63)
    budget_ms: float | None = Field(
        default=None, gt=0, description="At this deadline the answer uses the paths it has."
    )


class BookRequest(Body):
    """A question about one book."""

    route: ClassVar[bytes]

    inventory: dict[str, float] = Field(
        description="Positions by asset, long positive. `{}` is flat, as is an asset left out."
    )
    desk: str | None = Field(
        default=None, description="Needed where there are several.", max_length=500
    )
    t: float = Field(default=0.0, ge=0, description="Days since the start of a finite horizon.")
    request_id: RequestId = None

    def count_keys(self) -> int:
        return len(self.__pydantic_fields_set__) + len(self.inventory)


class HedgeRequest(BookRequest):
    route = b"hedge"

    adjustment: Literal["riccati", "none"] = Field(default="riccati", description=_ADJUSTMENT)

    def advise(self, book: Book) -> HedgeAdvice:
        return book.hedge(adjustment=self.adjustment)


class PricingRequest(BookRequest):
    """What the RFQs of one request share."""

    adjustment: Adjustment = Field(default="riccati", description=_ADJUSTMENT)
    monte_carlo: MonteCarloOptions | None = None
    tier: Tier = None
    dealers: Dealers = None

    def to_rfqs(self) -> Sequence[Rfq]:
        raise NotImplementedError

    def count_keys(self) -> int:
        options = self.monte_carlo.count_keys() if self.monte_carlo else 0
        return len(self.__pydantic_fields_set__) + len(self.inventory) + options


class QuoteRequest(PricingRequest):
    route = b"quote"

    asset: Asset
    side: Side
    size: Size
    mid: Mid = None

    def to_rfqs(self) -> Sequence[Rfq]:
        return (
            Rfq(
                self.asset,
                self.side,
                self.size,
                self.mid,
                self.tier,
                self.adjustment,
                self.request_id,
                self.dealers,
            ),
        )


class TwoWayRequest(PricingRequest):
    route = b"two-way"

    asset: Asset
    size: Size
    mid: Mid = None

    def to_rfqs(self) -> Sequence[Rfq]:
        shared = (self.size, self.mid, self.tier, self.adjustment, self.request_id, self.dealers)
        return [Rfq(self.asset, side, *shared) for side in ("bid", "ask")]


class BatchRfq(Body):
    """`tier`, `dealers`, `adjustment` and `request_id` default to the batch's."""

    asset: Asset
    side: Side
    size: Size
    mid: Mid = None
    tier: Tier = None
    dealers: Dealers = None
    adjustment: Adjustment | None = None
    request_id: RequestId = None


class BatchRequest(PricingRequest):
    route = b"batch"

    rfqs: list[BatchRfq] = Field(min_length=1, fail_fast=True)

    def to_rfqs(self) -> Sequence[Rfq]:
        return [
            Rfq(
                each.asset,
                each.side,
                each.size,
                each.mid,
                self.tier if each.tier is None else each.tier,
                each.adjustment or self.adjustment,
                self.request_id if each.request_id is None else each.request_id,
                each.dealers or self.dealers,
            )
            for each in self.rfqs
        ]

    def count_keys(self) -> int:
        return super().count_keys() + sum(each.count_keys() for each in self.rfqs)


class PortfolioRequest(BatchRequest):
    """A list that trades whole. Its lines share one `adjustment`, `riccati` or `none`."""

    route = b"portfolio"

    def price(self, book: Book, rfqs: Sequence[Rfq]) -> Portfolio:
        """`rfqs` is what `to_rfqs` gave."""
        if self.monte_carlo is not None:
            raise RequestError("monte_carlo", "does not apply to a list: η is for one trade")
        adjustment, lines = rfqs[0].adjustment, []
        for place, (asset, side, size, mid, tier, own, _, dealers) in enumerate(rfqs):
            if own != adjustment:
                message = f"is {own}, and the first line's is {adjustment}: a list has only one"
                raise RequestError(f"rfqs[{place}].adjustment", message)
            line = {"asset": asset, "side": side, "size": size, "mid": mid, "tier": tier}
            lines.append(line | {"dealers": dealers})
        return book.portfolio(lines, adjustment=adjustment)


REQUESTS: dict[str, type[PricingRequest]] = {
    shape.route.decode(): shape for shape in (QuoteRequest, TwoWayRequest, BatchRequest)
}
