"""Outcomes, and the quotes in the journal."""

import asyncio
import time
from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Query

from rfq_service.api.call import Call
from rfq_service.api.dependencies import TheCall, TheServices, guarded, read_body
from rfq_service.api.lookup import find_view
from rfq_service.api.problems import about_field, invalid_field
from rfq_service.api.schemas.journal import (
    JournaledQuote,
    Outcome,
    OutcomeAnswer,
    OutcomeRequest,
    QuoteList,
)
from rfq_service.api.services import Services
from rfq_service.journal.details import Details
from rfq_service.journal.export import iso_time
from rfq_service.journal.ids import QuoteId, desk_tag, read_id
from rfq_service.journal.reading import IN_FLIGHT_SECONDS
from rfq_service.journal.stream import Entry
from rfq_service.store.levels import DEVIATIONS_IN_A_LEVEL, price_levels

router = APIRouter(tags=["Quotes"])

Id = Annotated[str, Path(description="From the quote's answer.")]

# How far another replica's clock may run ahead of this one's.
_CLOCK_SKEW_SECONDS = 3600
_POLL_SECONDS = 0.05
_OUTCOME_EXAMPLES = {
    "It traded": {"traded": True},
    "It did not": {"traded": False},
    "Part of it traded": {"traded": True, "size_done": 5000, "cover": 99.91},
    "Another dealer won": {"traded": False, "traded_away": True, "later_mid": 99.98},
}


@router.post(
    "/quotes/{quote_id}/outcome",
    response_model_exclude_none=True,
    **guarded("quote", body=OutcomeRequest, examples=_OUTCOME_EXAMPLES, problems=(404, 409, 503)),
)
async def record_outcome(quote_id: Id, call: TheCall, services: TheServices) -> OutcomeAnswer:
    """Say whether a quote traded, to any replica. Safe to repeat, or add to. Report misses too."""
    request = await read_body(OutcomeRequest, call, services)
    known = _known_id(quote_id, call, services)
    if known.fill_probability is None:
        message = "was declined, or is a hedge's, so it had no price to trade"
        raise about_field(409, "declined", "quote_id", message)
    details = Details(*(getattr(request, name) for name in Details._fields))
    _check_consistent(request.traded, details)
    if details._replace(traded_away=None) != Details() and (entry := await _find(known, services)):
        _check_plausible(details, entry, services)
    recorded = await services.outcome_writes(
        services.outcomes.record, known, traded=request.traded, amend=request.amend, details=details
    )
    if recorded.result == "expired":
        raise about_field(404, "expired", "quote_id", "is older than the journal's oldest quote")
    if recorded.result == "conflict":
        field, earlier = recorded.difference(request.traded, details)
        was = orjson.dumps(earlier).decode()
        message = f'was given as {was} before. To change it, add "amend": true'
        raise about_field(409, "conflict", field, message)
    return OutcomeAnswer(quote_id=known.text, traded=request.traded, **recorded.details._asdict())


@router.get("/quotes", response_model_exclude_unset=True, **guarded("read", problems=(422, 503)))
async def list_quotes(
    call: TheCall,
    services: TheServices,
    desk: Annotated[str | None, Query(description="Needed where there are several.")] = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
) -> QuoteList:
    """A desk's latest quotes and declines, newest first, without their requests."""
    name = find_view(services.replica, desk, call.desks).name
    entries = await services.reads(services.journal_stream.latest, name, limit)
    return QuoteList(quotes=[_journaled(entry) for entry in entries])


@router.get(
    "/quotes/{quote_id}",
    response_model_exclude_unset=True,
    **guarded("read", "quote", problems=(404, 409, 503)),
)
async def get_quote(quote_id: Id, call: TheCall, services: TheServices) -> JournaledQuote:
    """A quote as it was given, with its request and its outcome."""
    entry = await _find(_known_id(quote_id, call, services), services)
    if entry is None:
        raise about_field(404, "expired", "quote_id", "is not in the journal, or no longer")
    call.desks.require(entry.quote["desk"])
    return _journaled(entry, request=orjson.loads(entry.record.request))


def _known_id(text: str, call: Call, services: Services) -> QuoteId:
    known = read_id(text)
    if known is None or known.epoch_ms / 1000 > services.clock.now() + _CLOCK_SKEW_SECONDS:
        raise about_field(404, "not_found", "quote_id", "is not an id that this service gave")
    if call.desks.names is not None and known.desk_tag not in map(desk_tag, call.desks.names):
        raise call.desks.refusal()
    if not services.journal.enabled:
        raise about_field(409, "journal_off", "quote_id", "has no record: RFQ_JOURNAL is off")
    return known


async def _find(known: QuoteId, services: Services) -> Entry | None:
    """A quote that was just given may still be in a replica's buffer."""
    age_seconds = max(0.0, services.clock.now() - known.epoch_ms / 1000)
    deadline = time.monotonic() + IN_FLIGHT_SECONDS - age_seconds
    while (entry := await services.outcome_writes(services.journal_stream.find, known)) is None:
        if time.monotonic() >= deadline:
            break
        await asyncio.sleep(_POLL_SECONDS)
    return entry


def _journaled(entry: Entry, **more: object) -> JournaledQuote:
    given = {name: each for name, each in entry.details._asdict().items() if each is not None}
    return JournaledQuote.model_validate(
        {
            "time": iso_time(entry.record.epoch_seconds),
            "route": entry.record.route,
            "position": entry.position,
            "quote": entry.quote,
            "outcome": None if entry.traded is None else Outcome(traded=entry.traded, **given),
            **more,
        }
    )


def _check_consistent(traded: bool, details: Details) -> None:
    if traded and details.traded_away:
        raise invalid_field("traded_away", "means that another dealer won, so traded must be false")
    if not traded and details.size_done is not None:
        raise invalid_field("size_done", "is of your own trade, so traded must be true")
    if not traded and details.price_done is not None and details.traded_away is False:
        raise invalid_field("price_done", "is given, but traded and traded_away say that none was")


def _check_plausible(details: Details, entry: Entry, services: Services) -> None:
    if entry.record.route == "portfolio":
        name = next(k for k, v in details._asdict().items() if v is not None and k != "traded_away")
        raise invalid_field(name, "is for a single RFQ, and this is a list")
    size, mid = entry.quote["size"], entry.quote["mid"]
    if details.size_done is not None and details.size_done > size * (1 + 1e-9):
        raise invalid_field("size_done", f"is more than the {size:g} that was quoted")
    # A spread may lie near zero, so there the asset's usual moves count too.
    view = services.replica.desks.get(entry.quote["desk"])
    if view is None or view.model is None or entry.quote["asset"] not in view.model.asset_ids:
        return
    desk, max_jump = view.model.desk, services.settings.max_mid_jump
    asset = desk.assets[view.model.asset_ids.index(entry.quote["asset"])]
    scale = abs(mid)
    if asset.signed:
        level = DEVIATIONS_IN_A_LEVEL * (asset.volatility or 0) or price_levels(desk)[asset.id]
        scale = max(scale, level)
    least = -scale * max_jump if asset.signed else mid / max_jump
    for name in ("price_done", "cover", "later_mid"):
        price = getattr(details, name)
        if price is not None and not least <= price <= scale * max_jump:
            message = f"is {price:g} and the quote's mid was {mid:g}, a jump past --max-mid-jump"
            raise invalid_field(name, message)
