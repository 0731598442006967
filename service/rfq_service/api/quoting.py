"""Answering an RFQ: validate, price, apply the guards, then journal and count the answer."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import orjson

from rfq_service.api.bodies import BodyReader
from rfq_service.api.call import Call
from rfq_service.api.lookup import find_desk
from rfq_service.journal.ids import desk_tag
from rfq_service.journal.writer import JournalWriter
from rfq_service.pricing.parsing import as_utf8, given_request_id, parse, refuse_if_crowded
from rfq_service.pricing.pricer import Priced, Pricer
from rfq_service.pricing.requests import PricingRequest
from rfq_service.replica import DeskView, Replica
from rfq_service.settings import Settings
from rfq_service.telemetry.metrics import Metrics
from rfq_service.telemetry.traffic import QUOTED, TrafficCounter
from rfq_solver.errors import InputError
from rfq_solver.quoting.quote import Quote
from rfq_solver.quoting.rfq import Rfq

Answer = dict[str, Any]


class Quoter:
    """Never waits on Redis. Answers are plain dicts, for speed; tests hold them to the schema."""

    def __init__(
        self,
        settings: Settings,
        bodies: BodyReader,
        replica: Replica,
        journal: JournalWriter,
        metrics: Metrics,
        traffic: TrafficCounter,
    ) -> None:
        self.pricer = Pricer(settings)
        self._settings = settings
        self._bodies = bodies
        self._replica = replica
        self._journal = journal
        self._metrics = metrics
        self._traffic = traffic

    async def answer(
        self, call: Call, shape: type[PricingRequest], *, preview: bool = False
    ) -> bytes:
        """The body of the answer. A preview leaves no trace, and its quotes have no id."""
        body = as_utf8(await self._bodies.read(call, self._settings.max_body_bytes))
        request = self._parse(call, shape, body)
        view, model = find_desk(self._replica, request.desk, call.desks)
        rfqs = request.to_rfqs()
        priced = await self.pricer.price_all(request, rfqs, model, call.started)
        return self._conclude(call, shape, body, view, rfqs, priced, preview)

    def answer_at_once(self, call: Call, shape: type[PricingRequest], body: bytes) -> bytes | None:
        """For a body that is all here. None, with no trace left, if `answer` has to do it."""
        if len(body) > self._settings.max_body_bytes:
            return None
        body = as_utf8(body)
        request = self._parse(call, shape, body)
        view, model = find_desk(self._replica, request.desk, call.desks)
        rfqs = request.to_rfqs()
        priced = self.pricer.price_at_once(request, rfqs, model)
        return priced and self._conclude(call, shape, body, view, rfqs, priced, False)

    def _parse(self, call: Call, shape: type[PricingRequest], body: bytes) -> PricingRequest:
        refuse_if_crowded(body, self._settings.max_batch)
        try:
            request = parse(shape, body)
        except InputError:
            call.request_id = given_request_id(body)
            raise
        call.request_id = request.request_id
        return request

    def _conclude(
        self,
        call: Call,
        shape: type[PricingRequest],
        body: bytes,
        view: DeskView,
        rfqs: Sequence[Rfq],
        priced: Priced,
        preview: bool,
    ) -> bytes:
        now = time.time()
        answers = self._guarded_answers(view, rfqs, priced, now)
        if preview:
            return _render(shape.route, answers)

        journal, tag = self._journal, desk_tag(view.name)
        chunk = journal.open_chunk(now)
        for answer in answers:
            answer["quote_id"] = journal.new_id(chunk, answer["fill_probability"], tag)
            self._count(call, answer, now)
        rendered = _render(shape.route, answers)
        journal.record(chunk, now, shape.route, body, rendered, str(view.version), len(answers))
        call.desk = view.name
        return rendered

    def _guarded_answers(
        self, view: DeskView, rfqs: Sequence[Rfq], priced: Priced, now: float
    ) -> list[Answer]:
        book, quotes, fallbacks = priced
        limit, most = book.breach, self._settings.max_limit_use
        breach = {"limit": limit, "use": book.limit_use} if limit else None
        is_implausible = breach is not None and most is not None and book.limit_use > most
        # Pricing may have taken seconds, and a halt that came meanwhile counts.
        self._replica.take_shared_halts()
        latest = self._replica.desks.get(view.name, view)
        valid_until = _timestamp(int((now + self._settings.quote_ttl_seconds) * 1000))
        answers = []
        for position, rfq in enumerate(rfqs):
            quote = quotes[position]
            reason: str | None = view.refusal(quote.asset, rfq.mid, now)
            if latest.halted or quote.asset in latest.halted_assets:
                reason = "halted"
            elif reason is None and is_implausible:
                reason = "inventory_out_of_band"
            answer = _answer(view, rfq, quote, reason or quote.reason, valid_until)
            if breach:
                answer["breach"] = breach
            if position in fallbacks and reason is None:
                answer["fallback"] = {"requested": "monte_carlo", "reason": fallbacks[position]}
            answers.append(answer)
        return answers

    def _count(self, call: Call, answer: Answer, now: float) -> None:
        desk, reason = answer["desk"], answer.get("reason")
        self._metrics.count_quote(desk, reason)
        self._traffic.count(now, desk, reason or QUOTED)
        if "breach" in answer:
            self._metrics.breaches.labels(desk, answer["breach"]["limit"]).inc()
        if "eta" in answer or "fallback" in answer:
            call.monte_carlo = True
            result = answer["fallback"]["reason"] if "fallback" in answer else "applied"
            self._metrics.monte_carlo.labels(result).inc()


def _answer(view: DeskView, rfq: Rfq, quote: Quote, reason: str | None, valid_until: str) -> Answer:
    answer: Answer = {
        "status": "quoted",
        "quote_id": None,
        "desk": view.name,
        "asset": quote.asset,
        "side": quote.side,
        "size": quote.size,
        "mid": quote.mid,
        "delta": quote.delta,
        "price": quote.price,
        "fill_probability": quote.fill_probability,
        "indicative": quote.indicative,
        "adjustment": quote.adjustment,
        "breakdown": None,
        "model_version": view.version,
        "valid_until": None,
    }
    if reason is not None or quote.breakdown is None:
        answer.update(
            status="declined", reason=reason, delta=None, price=None, fill_probability=None
        )
    else:
        margin, size, inventory, residual = quote.breakdown
        answer["breakdown"] = {
            "margin": margin,
            "size": size,
            "inventory": inventory,
            "residual": residual,
        }
        answer["valid_until"] = valid_until
        if quote.eta is not None:
            answer["eta"] = quote.eta._asdict()
    if rfq.tier is not None:
        answer["tier"] = rfq.tier
    if rfq.request_id is not None:
        answer["request_id"] = rfq.request_id
    return answer


def _render(route: bytes, answers: list[Answer]) -> bytes:
    if route == b"quote":
        return orjson.dumps(answers[0])
    if route == b"two-way":
        return orjson.dumps({"bid": answers[0], "ask": answers[1]})
    return orjson.dumps({"quotes": answers})


def _timestamp(epoch_ms: int) -> str:
    return f"{_whole_second(epoch_ms // 1000)}.{epoch_ms % 1000:03d}Z"


@lru_cache(maxsize=2)
def _whole_second(epoch_seconds: int) -> str:
    return datetime.fromtimestamp(epoch_seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S")
