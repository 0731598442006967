"""From a valid request to prices, against one model version. Knows no transport."""

import asyncio
from collections.abc import Sequence
from functools import partial

from rfq_quoter import Book, Eta, Model, Quote
from rfq_quoter.service.api.eta_pool import EtaPool
from rfq_quoter.service.api.problems import invalid_field, unavailable
from rfq_quoter.service.api.schemas.quotes import (
    BatchRequest,
    FallbackReason,
    MonteCarloOptions,
    PricingRequest,
    Rfq,
)
from rfq_quoter.service.replica import DeskView, Replica
from rfq_quoter.service.settings import Settings
from rfq_quoter.solver.errors import RequestError

# A long batch lets other requests in after this many RFQs.
RFQS_PER_TURN = 32
_RFQ_FIELDS = ("asset", "side", "size", "mid", "tier")


def price(book: Book, rfq: Rfq, eta: Eta | None = None) -> Quote:
    """The one way that an RFQ is priced, live and in replay."""
    return book.quote(
        rfq.asset,
        rfq.side,
        rfq.size,
        mid=rfq.mid,
        tier=rfq.tier,
        adjustment="none" if rfq.adjustment == "none" else "riccati",
        eta=eta,
    )


def find_view(replica: Replica, name: str | None) -> DeskView:
    desks = replica.desks
    if not desks:
        raise unavailable("no_model", "No desk has a model yet. GET /health says why.")
    if name is None:
        if len(desks) > 1:
            raise invalid_field("desk", f"is required, as there are several: {_listed(desks)}")
        name = next(iter(desks))
    view = desks.get(name)
    if view is None:
        raise invalid_field("desk", f"{name[:80]!r} is unknown. The desks are {_listed(desks)}")
    return view


def find_desk(replica: Replica, name: str | None) -> tuple[DeskView, Model]:
    view = find_view(replica, name)
    if view.model is None:
        cause = view.problem or "its first solve has not finished"
        raise unavailable("no_model", f"Desk {view.name!r} has no model yet: {cause}")
    return view, view.model


class Pricer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.pool = EtaPool(settings)

    async def price_all(
        self, request: PricingRequest, rfqs: Sequence[Rfq], model: Model, started: float
    ) -> tuple[list[Quote], dict[int, FallbackReason]]:
        """The quotes, and by position, why `monte_carlo` was asked for and not applied."""
        if len(rfqs) > self._settings.max_batch and isinstance(request, BatchRequest):
            limit = self._settings.max_batch
            raise invalid_field("rfqs", f"has {len(rfqs)} RFQs, and a batch takes {limit} at most")
        if request.monte_carlo is not None:
            self._check_options(request, request.monte_carlo, rfqs)
        book = model.book(request.inventory, request.t)
        quotes: list[Quote] = []
        wanted: list[int] = []
        for position, rfq in enumerate(rfqs):
            if position and not position % RFQS_PER_TURN:
                await asyncio.sleep(0)
            try:
                quote = price(book, rfq)
            except RequestError as error:
                raise _located(error, request, position) from None
            quotes.append(quote)
            if rfq.adjustment == "monte_carlo" and quote.reason is None:
                wanted.append(position)
        fallbacks: dict[int, FallbackReason] = {}
        if wanted:
            etas = await self._estimate(request, [rfqs[at] for at in wanted], model, book, started)
            for position, eta in zip(wanted, etas, strict=True):
                if isinstance(eta, str):
                    fallbacks[position] = eta
                else:
                    quotes[position] = price(book, rfqs[position], eta)
        return quotes, fallbacks

    async def _estimate(
        self, request: PricingRequest, rfqs: list[Rfq], model: Model, book: Book, started: float
    ) -> list[Eta | FallbackReason]:
        settings, options = self._settings, request.monte_carlo or MonteCarloOptions()
        paths = options.paths or min(model.desk.monte_carlo.paths, settings.eta_max_paths)
        budget_ms = min(options.budget_ms or settings.eta_budget_ms, settings.eta_max_budget_ms)
        starts = [
            partial(book.eta_run, rfq.asset, rfq.side, rfq.size, seed=options.seed) for rfq in rfqs
        ]
        return await self.pool.estimate(starts, paths, started + budget_ms / 1000)

    def _check_options(
        self, request: PricingRequest, options: MonteCarloOptions, rfqs: Sequence[Rfq]
    ) -> None:
        if "adjustment" not in request.model_fields_set and all(
            rfq.adjustment == "riccati" for rfq in rfqs
        ):
            raise invalid_field("adjustment", 'must be "monte_carlo" for `monte_carlo` to apply')
        if (options.paths or 0) > (limit := self._settings.eta_max_paths):
            raise invalid_field("monte_carlo.paths", f"must be {limit} at most (RFQ_ETA_MAX_PATHS)")


def _located(error: RequestError, request: PricingRequest, position: int) -> RequestError:
    if not isinstance(request, BatchRequest) or error.field not in _RFQ_FIELDS:
        return error
    if error.field == "tier" and request.rfqs[position].tier is None:
        return error
    return RequestError(f"rfqs[{position}].{error.field}", error.message)


def _listed(desks: dict[str, DeskView]) -> str:
    names = sorted(desks)
    return ", ".join(map(repr, names[:10])) + (", …" if len(names) > 10 else "")
