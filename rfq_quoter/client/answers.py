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
    dealers: int | None = None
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


class _Whole(Answer):
    """Risk is q'Σq: the variance of a day's P&L, in squared cash."""

    quote_id: str
    desk: str
    model_version: str
    risk_before: float
    breach: Breach | None = None
    request_id: str | None = None


class QuotedList(_Whole):
    """A list that trades whole or not at all, under one `quote_id`. Amounts are in cash."""

    status: Literal["quoted"]
    quotes: list[Quoted]
    cost: float
    costs: list[float]
    margin: float
    net_cash: float
    fill_probability: float
    risk_after: float
    valid_until: datetime


class DeclinedList(_Whole):
    """`line` and `asset` name the line that caused it, if one did."""

    status: Literal["declined"]
    reason: str
    line: int | None = None
    asset: str | None = None
    quotes: list[Declined]
    risk_after: float


class Hedge(Answer):
    """Buying is positive. `rate` is in units a day, and `cost` in cash."""

    asset: str
    rate: float
    quantity: float
    cost: float


class HedgeAdvice(_Whole):
    """Each quantity assumes that the others are traded too."""

    status: Literal["advised"]
    hedges: list[Hedge]
    cost: float
    risk_after: float
    adjustment: str
    valid_until: datetime


class DeclinedHedge(_Whole):
    """It has no `hedges`, so it is never read as a book that needs none."""

    status: Literal["declined"]
    reason: str
    asset: str | None = None


class Earnings(Answer):
    """The default policy in a seeded simulation, in cash. Declining every RFQ would earn zero."""

    objective_per_day: float
    objective_stderr: float
    daily_deviation: float
    hit_ratio: float
    declined_share: float
    days: float
    paths: int


class Outcome(Answer):
    traded: bool
    size_done: float | None = None
    price_done: float | None = None
    cover: float | None = None
    traded_away: bool | None = None
    later_mid: float | None = None


class Journaled(Answer):
    """`request` is the body that was sent, and `position` this RFQ's place in it."""

    time: datetime
    route: str
    position: int
    quote: Quote | QuotedList | DeclinedList | HedgeAdvice | DeclinedHedge
    outcome: Outcome | None
    request: dict[str, Any] | None = None


class MarketUpdate(Answer):
    """`outdated` counts the figures for which one with a later time was known."""

    desk: str
    time: datetime
    taken: int
    outdated: int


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
    figures_fingerprint: str | None = None
    data_at: datetime | None = None
    held_back: list[str] = []
    earnings: Earnings | None = None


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
    data_age_seconds: float | None = None
    stale_assets: int = 0
    learns: bool = False
    held_back: list[str] = []


class HitWindow(Answer):
    outcomes: int
    realised: float | None
    predicted: float | None


class HitRatio(Answer):
    """`warning` says that chance does not explain the gap in one of the windows."""

    desk: str
    warning: bool
    hour: HitWindow
    day: HitWindow


class Health(Answer):
    status: str
    ready: bool
    problems: list[str]
    desks: list[DeskHealth]
    halt_all: Halt | None = None
    hit_ratios: list[HitRatio] | None = None
