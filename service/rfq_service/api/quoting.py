"""Answering an RFQ, a list or a hedge: validate, price, apply the guards, journal and count."""

import time
from collections.abc import Sequence

import orjson

from rfq_service.api.answers import Answer, Guards, hedge_answer, list_answer, quote_answers
from rfq_service.api.bodies import BodyReader
from rfq_service.api.call import Call
from rfq_service.api.lookup import find_desk
from rfq_service.clock import Clock
from rfq_service.journal.ids import desk_tag
from rfq_service.journal.writer import JournalWriter
from rfq_service.pricing.parsing import as_utf8, given_request_id, parse, refuse_if_crowded
from rfq_service.pricing.pricer import Priced, Pricer
from rfq_service.pricing.requests import (
    BatchRequest,
    BookRequest,
    HedgeRequest,
    PortfolioRequest,
    PricingRequest,
)
from rfq_service.replica import DeskView, Replica
from rfq_service.settings import Settings
from rfq_service.telemetry.metrics import Metrics
from rfq_service.telemetry.traffic import QUOTED, TrafficCounter
from rfq_solver.errors import InputError, RequestError
from rfq_solver.quoting.book import Book
from rfq_solver.quoting.model import Model
from rfq_solver.quoting.rfq import Rfq


class Quoter:
    """Never waits on Redis."""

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
        self._clock = Clock(settings.clock_file)
        self._bodies = bodies
        self._replica = replica
        self._journal = journal
        self._metrics = metrics
        self._traffic = traffic

    async def answer(self, call: Call, shape: type[BookRequest], *, preview: bool = False) -> bytes:
        """The body of the answer. A preview leaves no trace, and has no id."""
        body = as_utf8(await self._bodies.read(call, self._settings.max_body_bytes))
        request = self._parse(call, shape, body)
        view, model = find_desk(self._replica, request.desk, call.desks)
        kept = None if preview else body
        if isinstance(request, HedgeRequest):
            return self._hedge(request, view, model, kept)
        assert isinstance(request, PricingRequest)
        rfqs, most = request.to_rfqs(), self._settings.max_batch
        if len(rfqs) > most and isinstance(request, BatchRequest):
            raise RequestError("rfqs", f"has {len(rfqs)} RFQs, and a batch takes {most} at most")
        if isinstance(request, PortfolioRequest):
            book = model.book(request.inventory, request.t)
            portfolio = request.price(book, rfqs)
            guards = self._guards(view, book)
            answer = list_answer(guards, request, rfqs, portfolio)
            return self._conclude(call, request.route, kept, guards, [answer])
        priced = await self.pricer.price_all(request, rfqs, model, call.started)
        return self._quotes(call, request.route, kept, view, rfqs, priced)

    def answer_at_once(self, call: Call, shape: type[BookRequest], body: bytes) -> bytes | None:
        """For a body that is all here. None, with no trace left, if `answer` has to do it."""
        if len(body) > self._settings.max_body_bytes:
            return None
        body = as_utf8(body)
        request = self._parse(call, shape, body)
        view, model = find_desk(self._replica, request.desk, call.desks)
        if not isinstance(request, PricingRequest):
            assert isinstance(request, HedgeRequest)
            return self._hedge(request, view, model, body)
        rfqs = request.to_rfqs()
        priced = self.pricer.price_at_once(request, rfqs, model)
        return priced and self._quotes(call, shape.route, body, view, rfqs, priced)

    def _parse(self, call: Call, shape: type[BookRequest], body: bytes) -> BookRequest:
        refuse_if_crowded(body, self._settings.max_batch)
        try:
            request = parse(shape, body)
        except InputError:
            call.request_id = given_request_id(body)
            raise
        call.request_id = request.request_id
        return request

    def _guards(self, view: DeskView, book: Book) -> Guards:
        self._replica.take_shared_halts()
        latest = self._replica.desks.get(view.name, view)
        return Guards(self._settings, view, latest, book, time.time())

    def _quotes(
        self,
        call: Call,
        route: bytes,
        body: bytes | None,
        view: DeskView,
        rfqs: Sequence[Rfq],
        priced: Priced,
    ) -> bytes:
        guards = self._guards(view, priced.book)
        return self._conclude(call, route, body, guards, quote_answers(guards, rfqs, priced))

    def _hedge(
        self, request: HedgeRequest, view: DeskView, model: Model, body: bytes | None
    ) -> bytes:
        book = model.book(request.inventory, request.t)
        advice = request.advise(book)
        guards = self._guards(view, book)
        answer = hedge_answer(guards, request, advice)
        if body is not None:
            self._metrics.count_hedge(view.name, answer.get("reason"))
        return self._record(request.route, body, guards, [answer])

    def _conclude(
        self, call: Call, route: bytes, body: bytes | None, guards: Guards, answers: list[Answer]
    ) -> bytes:
        """Each answer counts as one RFQ, and a list is one answer."""
        if body is not None:
            call.desk = guards.view.name
            for answer in answers:
                self._count(call, answer, guards.now)
        return self._record(route, body, guards, answers)

    def _record(
        self, route: bytes, body: bytes | None, guards: Guards, answers: list[Answer]
    ) -> bytes:
        """Give each answer its id, and journal them. A preview has no `body` to keep."""
        if body is None:
            return _render(route, answers)
        journal, view, now = self._journal, guards.view, guards.now + self._clock.ahead_seconds()
        chunk, tag = journal.open_chunk(now), desk_tag(view.name)
        for answer in answers:
            answer["quote_id"] = journal.new_id(chunk, answer.get("fill_probability"), tag)
        rendered = _render(route, answers)
        journal.record(chunk, now, route, body, rendered, str(view.version), len(answers))
        return rendered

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


def _render(route: bytes, answers: list[Answer]) -> bytes:
    if route == b"two-way":
        return orjson.dumps({"bid": answers[0], "ask": answers[1]})
    if route == b"batch":
        return orjson.dumps({"quotes": answers})
    if route == b"portfolio":
        for line in answers[0]["quotes"]:
            line["quote_id"] = answers[0]["quote_id"]
    return orjson.dumps(answers[0])
