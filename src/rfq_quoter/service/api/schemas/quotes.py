"""What the quote routes take and give."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field
from pydantic.config import JsonDict

from rfq_quoter.service.api.parsing import Body

Adjustment = Literal["riccati", "none", "monte_carlo"]
FallbackReason = Literal["pool_full", "too_few_paths"]
Reason = Literal[
    "risk_limit", "position_limit", "size_limit", "mid_out_of_band", "stale_model", "halted"
]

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
    Field(description="The market's mid. Without it the quote is only indicative."),
]
Tier = Annotated[str | None, Field(description="The client's tier.", max_length=500)]
RequestId = Annotated[
    str | None, Field(description="Echoed, journaled and logged.", max_length=128)
]


class Rfq(NamedTuple):
    """One price to make, whichever route asked for it."""

    asset: str
    side: str
    size: float
    mid: float | None
    tier: str | None
    adjustment: Adjustment
    request_id: str | None


class MonteCarloOptions(Body):
    paths: int | None = Field(default=None, ge=1, description="By default, the desk's.")
    seed: int = Field(default=0, ge=0, lt=2**63)
    budget_ms: float | None = Field(
        default=None, gt=0, description="At this deadline the answer uses the paths it has."
    )


class PricingRequest(Body):
    """What the RFQs of one request share."""

    route: ClassVar[bytes]

    inventory: dict[str, float] = Field(
        description="Positions by asset, long positive. `{}` is flat, as is an asset left out."
    )
    desk: str | None = Field(
        default=None, description="Needed where there are several.", max_length=500
    )
    adjustment: Adjustment = Field(
        default="riccati", description="The correction for the risk that the factors leave out."
    )
    monte_carlo: MonteCarloOptions | None = None
    tier: Tier = None
    t: float = Field(default=0.0, ge=0, description="Days since the start of a finite horizon.")
    request_id: RequestId = None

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
            ),
        )


class TwoWayRequest(PricingRequest):
    route = b"two-way"

    asset: Asset
    size: Size
    mid: Mid = None

    def to_rfqs(self) -> Sequence[Rfq]:
        return [
            Rfq(self.asset, side, self.size, self.mid, self.tier, self.adjustment, self.request_id)
            for side in ("bid", "ask")
        ]


class BatchRfq(Body):
    """`tier`, `adjustment` and `request_id` default to the batch's."""

    asset: Asset
    side: Side
    size: Size
    mid: Mid = None
    tier: Tier = None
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
            )
            for each in self.rfqs
        ]

    def count_keys(self) -> int:
        return super().count_keys() + sum(each.count_keys() for each in self.rfqs)


class Breakdown(BaseModel):
    """The parts of `delta`, which they sum to."""

    margin: float = Field(description="What a dealer who bore no risk would ask.")
    size: float = Field(description="For the risk of this trade on a flat book.")
    inventory: float = Field(description="For the positions already held.")
    residual: float = Field(description="From the adjustment.")


class EtaEstimate(BaseModel):
    shift: float = Field(description="(η(q) − η(q after the trade)) / size.")
    stderr: float
    paths: int = Field(description="The paths that were run: fewer than asked at a deadline.")
    seed: int


class Fallback(BaseModel):
    """Why `monte_carlo` was asked for and `riccati` applied."""

    requested: Literal["monte_carlo"]
    reason: FallbackReason


_EXAMPLE_ANSWER: JsonDict = {
    "status": "quoted",
    "quote_id": "1a29131065c8c35c8cca00010eb09d52146c670de1",
    "desk": "paper-30",
    "asset": "BOND1",
    "side": "bid",
    "size": 12500,
    "mid": 100.0,
    "delta": 0.069966,
    "price": 99.930034,
    "fill_probability": 0.0574,
    "indicative": False,
    "adjustment": "riccati",
    "breakdown": {
        "margin": 0.038542,
        "size": 0.001859,
        "inventory": 0.012198,
        "residual": 0.017367,
    },
    "model_version": "20260105-085500-533af1cb",
    "valid_until": "2026-01-05T09:00:05.000Z",
}


class QuoteAnswer(BaseModel):
    model_config = ConfigDict(
        protected_namespaces=(), json_schema_extra={"examples": [_EXAMPLE_ANSWER]}
    )

    status: Literal["quoted", "declined"]
    reason: Reason | None = Field(default=None, description="Only in a decline.")
    quote_id: str | None = Field(description="Null only in a preview.")
    desk: str
    asset: str
    side: Literal["bid", "ask"] = Field(description="The dealer's side.")
    size: float
    mid: float
    delta: float | None = Field(description="From mid, in the dealer's favour, unrounded.")
    price: float | None = Field(description="Rounded to the tick in the dealer's favour.")
    fill_probability: float | None = Field(description="At `price`.")
    indicative: bool = Field(description="No mid was given, so the desk's reference mid is used.")
    adjustment: Adjustment = Field(description="What was really applied.")
    breakdown: Breakdown | None
    model_version: str
    valid_until: datetime | None
    eta: EtaEstimate | None = Field(default=None, description="Only with `monte_carlo`.")
    fallback: Fallback | None = None
    tier: str | None = None
    request_id: str | None = None


class TwoWayAnswer(BaseModel):
    bid: QuoteAnswer
    ask: QuoteAnswer


class BatchAnswer(BaseModel):
    quotes: list[QuoteAnswer] = Field(description="In the order of `rfqs`.")


REQUESTS: dict[str, type[PricingRequest]] = {
    shape.route.decode(): shape for shape in (QuoteRequest, TwoWayRequest, BatchRequest)
}
