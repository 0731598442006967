"""What the service answers. Unknown fields and reasons pass, so a later service can be read."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, protected_namespaces=())


class Breakdown(Answer):
    """The parts of `delta`, which they sum to."""

    margin: float
    size: float
    inventory: float
    residual: float


class Eta(Answer):
    shift: float
    stderr: float
    paths: int
    seed: int


class Fallback(Answer):
    """Why the adjustment that was asked for was not applied."""

    requested: str
    reason: str


class Breach(Answer):
    """The inventory that was sent is already `use` times a limit."""

    limit: str
    use: float


class _AnyQuote(Answer):
    quote_id: str
    desk: str
    asset: str
    side: Literal["bid", "ask"]
    size: float
    mid: float
    indicative: bool
    adjustment: str
    model_version: str
    fallback: Fallback | None = None
    breach: Breach | None = None
    tier: str | None = None
    request_id: str | None = None


class Quoted(_AnyQuote):
    """A price. `side` is the dealer's: bid = mid − delta, and ask = mid + delta."""

    status: Literal["quoted"]
    price: float
    delta: float
    fill_probability: float
    breakdown: Breakdown
    valid_until: datetime
    eta: Eta | None = None


class Declined(_AnyQuote):
    """A valid RFQ that the desk will not price. It has no `price`, so none is used by mistake."""

    status: Literal["declined"]
    reason: str


Quote = Quoted | Declined


class TwoWay(Answer):
    bid: Quote
    ask: Quote


class Job(Answer):
    job_id: str
    desk: str
    status: str
    progress: float
    stage: str | None
    model_version: str | None
    error: str | None
    note: str | None

    @property
    def finished(self) -> bool:
        return self.status not in ("queued", "running")


class ModelInfo(Answer):
    version: str
    desk: str
    status: str
    pinned: bool
    created_at: datetime
    quote_move: float | None
    held_reason: str | None
    diagnostics: dict[str, Any]
    fingerprint: str | None = None


class Change(Answer):
    """One key of a spec. A value is None where the key is absent."""

    key: str
    before: bool | float | str | None
    after: bool | float | str | None


class Halt(Answer):
    """With no `asset`, the whole desk is halted."""

    desk: str
    asset: str | None
    actor: str
    reason: str | None
    since: datetime
    everywhere: bool = False


class DeskHealth(Answer):
    name: str
    can_quote: bool
    reason: str | None
    version: str | None
    age_seconds: float | None
    halts: list[Halt]
    problem: str | None
    pinned: bool = False


class Health(Answer):
    status: str
    ready: bool
    problems: list[str]
    desks: list[DeskHealth]
    halt_all: Halt | None = None
