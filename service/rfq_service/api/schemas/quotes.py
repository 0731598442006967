"""What the quote routes give."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.config import JsonDict

from rfq_service.pricing.eta_pool import FallbackReason
from rfq_solver.quoting.rfq import Adjustment

Reason = Literal[
    "risk_limit",
    "position_limit",
    "size_limit",
    "mid_out_of_band",
    "inventory_out_of_band",
    "stale_model",
    "halted",
]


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


class Breach(BaseModel):
    """The inventory that was sent is already beyond a limit."""

    limit: Literal["risk_limit", "position_limit"]
    use: float = Field(description="The largest of √(risk/limit) and |position|/max_position.")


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
    breach: Breach | None = None
    tier: str | None = None
    request_id: str | None = None


class TwoWayAnswer(BaseModel):
    bid: QuoteAnswer
    ask: QuoteAnswer


class BatchAnswer(BaseModel):
    quotes: list[QuoteAnswer] = Field(description="In the order of `rfqs`.")
