"""Each operation of the API, written once. `clients` makes methods of them, so `self` is a client.

Values are sent as given. The service checks them, and names the field at fault.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Literal, Protocol
from urllib.parse import quote as escape

from rfq_quoter.client.answers import (
    Change,
    DeclinedHedge,
    DeclinedList,
    Halt,
    Health,
    HedgeAdvice,
    Job,
    Journaled,
    MarketUpdate,
    ModelInfo,
    Quote,
    QuotedList,
    TwoWay,
)
from rfq_quoter.client.wire import Call
from rfq_solver.errors import InputError

if TYPE_CHECKING:
    from rfq_solver.desk.desk import Desk

Adjustment = Literal["riccati", "none", "monte_carlo"]


class HasDesk(Protocol):
    desk: str | None


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """The effort of a `monte_carlo` quote. What is left out takes the service's default."""

    paths: int | None = None
    seed: int | None = None
    budget_ms: float | None = None


@dataclass(frozen=True)
class Rfq:
    """One line of a batch or a list. What follows `mid` defaults to the whole request's."""

    asset: str
    side: str
    size: float
    mid: float | None = None
    tier: str | None = None
    adjustment: Adjustment | None = None
    request_id: str | None = None
    dealers: int | None = None


def quote(
    self: HasDesk,
    asset: str,
    side: str,
    size: float,
    inventory: Mapping[str, float],
    *,
    mid: float | None = None,
    desk: str | None = None,
    tier: str | None = None,
    dealers: int | None = None,
    t: float | None = None,
    adjustment: Adjustment | None = None,
    monte_carlo: MonteCarlo | None = None,
    request_id: str | None = None,
) -> Call[Quote]:
    """Price one RFQ. `side` is the dealer's `bid` or `ask`, or the client's `sell` or `buy`."""
    body = _pricing(self, inventory, desk, tier, t, adjustment, monte_carlo, request_id)
    body |= _given(asset=asset, side=side, size=size, mid=mid, dealers=dealers)
    return Call("POST", "quote", Quote, body=body)


def two_way(
    self: HasDesk,
    asset: str,
    size: float,
    inventory: Mapping[str, float],
    *,
    mid: float | None = None,
    desk: str | None = None,
    tier: str | None = None,
    dealers: int | None = None,
    t: float | None = None,
    adjustment: Adjustment | None = None,
    monte_carlo: MonteCarlo | None = None,
    request_id: str | None = None,
) -> Call[TwoWay]:
    """Price the bid and the ask."""
    body = _pricing(self, inventory, desk, tier, t, adjustment, monte_carlo, request_id)
    body |= _given(asset=asset, size=size, mid=mid, dealers=dealers)
    return Call("POST", "quote/two-way", TwoWay, body=body)


def batch(
    self: HasDesk,
    rfqs: Iterable[Rfq],
    inventory: Mapping[str, float],
    *,
    desk: str | None = None,
    tier: str | None = None,
    dealers: int | None = None,
    t: float | None = None,
    adjustment: Adjustment | None = None,
    monte_carlo: MonteCarlo | None = None,
    request_id: str | None = None,
) -> Call[list[Quote]]:
    """Price each RFQ on its own, against one inventory and with one model version."""
    body = _pricing(self, inventory, desk, tier, t, adjustment, monte_carlo, request_id)
    body |= _given(dealers=dealers, rfqs=[_given(**vars(rfq)) for rfq in rfqs])
    return Call("POST", "quote/batch", list[Quote], "quotes", body)


def portfolio(
    self: HasDesk,
    rfqs: Iterable[Rfq],
    inventory: Mapping[str, float],
    *,
    desk: str | None = None,
    tier: str | None = None,
    dealers: int | None = None,
    t: float | None = None,
    adjustment: Literal["riccati", "none"] | None = None,
    request_id: str | None = None,
) -> Call[QuotedList | DeclinedList]:
    """Price a list that trades whole or not at all."""
    body = _pricing(self, inventory, desk, tier, t, adjustment, None, request_id)
    body |= _given(dealers=dealers, rfqs=[_given(**vars(rfq)) for rfq in rfqs])
    return Call("POST", "quote/portfolio", QuotedList | DeclinedList, body=body)


def hedge(
    self: HasDesk,
    inventory: Mapping[str, float],
    *,
    desk: str | None = None,
    t: float | None = None,
    adjustment: Literal["riccati", "none"] | None = None,
    request_id: str | None = None,
) -> Call[HedgeAdvice | DeclinedHedge]:
    """What to trade now in the desk's hedge instruments. It is advice: no order is sent."""
    body = _pricing(self, inventory, desk, None, t, adjustment, None, request_id)
    return Call("POST", "hedge", HedgeAdvice | DeclinedHedge, body=body)


def report_outcome(
    self: HasDesk,
    quote_id: str,
    *,
    traded: bool,
    amend: bool = False,
    size_done: float | None = None,
    price_done: float | None = None,
    cover: float | None = None,
    traded_away: bool | None = None,
    later_mid: float | None = None,
) -> Call[bool]:
    """Record whether a quote traded, and return `traded`. Report misses too.

    It is safe to repeat, and a later call may add what the first left out.
    """
    body = _given(size_done=size_done, price_done=price_done, cover=cover, later_mid=later_mid)
    body |= {"traded": traded, "amend": amend} | _given(traded_away=traded_away)
    return Call("POST", f"quotes/{escape(quote_id, safe='')}/outcome", bool, "traded", body)


def journaled(self: HasDesk, quote_id: str) -> Call[Journaled]:
    """A quote as it was given, with its request and its outcome."""
    return Call("GET", f"quotes/{escape(quote_id, safe='')}", Journaled)


def recent_quotes(
    self: HasDesk, desk: str | None = None, *, limit: int = 20
) -> Call[list[Journaled]]:
    """A desk's latest quotes, newest first."""
    query = _given(desk=_desk(self, desk), limit=limit)
    return Call("GET", "quotes", list[Journaled], "quotes", query=query)


def update_market(
    self: HasDesk,
    desk: str | None = None,
    *,
    mids: Mapping[str, float] | None = None,
    volatilities: Mapping[str, float] | None = None,
    correlations: Mapping[str, Mapping[str, float]] | None = None,
    time: datetime | None = None,
) -> Call[MarketUpdate]:
    """Figures by asset, for the next recompute. `time` needs a time zone."""
    assets: dict[str, dict[str, float]] = {}
    for key, figures in (("mid", mids), ("volatility", volatilities)):
        for asset, figure in () if figures is None else figures.items():
            assets.setdefault(asset, {})[key] = figure
    body = _given(desk=_desk(self, desk), correlations=correlations, time=time and time.isoformat())
    return Call("POST", "market", MarketUpdate, body=body | {"assets": assets})


def seed_closes(
    self: HasDesk, closes: Mapping[date, Mapping[str, float]], *, desk: str | None = None
) -> Call[int]:
    """Past daily closes, by date and then by asset. Returns how many were recent enough to keep."""
    by_day = {str(day)[:10]: prices for day, prices in closes.items()}
    body = _given(desk=_desk(self, desk), closes=by_day)
    return Call("POST", "market/closes", int, "taken", body, is_slow=True)


def change_assets(
    self: HasDesk,
    desk: str | None = None,
    *,
    add: Sequence[Mapping[str, Any]] = (),
    correlations: Mapping[str, Mapping[str, float]] | None = None,
    retire: Sequence[str] = (),
) -> Call[list[Job]]:
    """Add assets, given as in a desk file and each with a correlation, or retire some. Solves."""
    body = _given(desk=_desk(self, desk), add=add, correlations=correlations, retire=retire)
    return Call("POST", "assets", list[Job], "jobs", body, is_slow=True)


def health(self: HasDesk) -> Call[Health]:
    """Whether each desk can quote, and if not why."""
    return Call("GET", "health", Health)


def spec(
    self: HasDesk, desk: str | None = None, *, version: str | None = None, sent: bool = False
) -> Call[dict[str, Any]]:
    """A stored desk or a model's, as `recompute` and `rfq_quoter.parse_desk` take it.

    With `sent`, it is without what was fed and learnt.
    """
    return Call(
        "GET",
        "spec",
        dict[str, Any],
        query=_given(desk=_desk(self, desk), version=version, sent=sent or None),
        is_slow=True,
    )


def diff(self: HasDesk, version: str, *, against: str | None = None) -> Call[list[Change]]:
    """How a model's spec differs from that of `against`, or else of the live model."""
    path = f"models/{escape(version, safe='')}/diff"
    return Call("GET", path, list[Change], "changes", query=_given(against=against), is_slow=True)


def recompute(
    self: HasDesk, desk: str | None = None, *, spec: "Desk | Mapping[str, Any] | None" = None
) -> Call[list[Job]]:
    """Solve a new or changed `spec`, or a stored desk, or with no desk at all every one."""
    if spec is None:
        body = _given(desk=_desk(self, desk))
    else:
        body = _given(desk=desk, spec=spec if isinstance(spec, Mapping) else spec.to_dict())
    return Call("POST", "recompute", list[Job], "jobs", body, is_slow=True)


def job(self: HasDesk, job_id: str) -> Call[Job]:
    """A solve as it stands now."""
    return Call("GET", f"jobs/{escape(job_id, safe='')}", Job)


def models(self: HasDesk, desk: str | None = None) -> Call[list[ModelInfo]]:
    """The stored models: by desk, newest first."""
    return Call("GET", "models", list[ModelInfo], "models", query=_given(desk=_desk(self, desk)))


def activate(self: HasDesk, version: str, *, reason: str | None = None) -> Call[ModelInfo]:
    """Roll back to a model, or release a held one."""
    path = f"models/{escape(version, safe='')}/activate"
    return Call("POST", path, ModelInfo, body=_given(reason=reason), is_slow=True)


def halt(
    self: HasDesk, desk: str | None = None, *, asset: str | None = None, reason: str | None = None
) -> Call[list[Halt]]:
    """Halt a desk, one asset, or with no desk at all every desk. Returns the halts in force."""
    body = _given(desk=_desk(self, desk), asset=asset, reason=reason)
    return Call("POST", "halt", list[Halt], "halts", body, is_slow=True)


def resume(
    self: HasDesk,
    desk: str | None = None,
    *,
    asset: str | None = None,
    reason: str | None = None,
    keep_desk_halts: bool = False,
) -> Call[list[Halt]]:
    """Lift a halt. Returns the halts still in force."""
    body = _given(
        desk=_desk(self, desk), asset=asset, reason=reason, keep_desk_halts=keep_desk_halts or None
    )
    return Call("POST", "resume", list[Halt], "halts", body, is_slow=True)


def _pricing(
    client: HasDesk,
    inventory: Mapping[str, float],
    desk: str | None,
    tier: str | None,
    t: float | None,
    adjustment: Adjustment | None,
    monte_carlo: MonteCarlo | None,
    request_id: str | None,
) -> dict[str, Any]:
    if not hasattr(inventory, "keys"):
        raise InputError("inventory: give the positions by asset, or {} for a flat book")
    return _given(
        inventory=inventory,
        desk=_desk(client, desk),
        tier=tier,
        t=t,
        adjustment=adjustment,
        monte_carlo=monte_carlo and _given(**asdict(monte_carlo)),
        request_id=request_id,
    )


def _desk(client: HasDesk, named: str | None) -> str | None:
    return client.desk if named is None else named


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
