"""From a valid request to prices, against one model version."""

import asyncio
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from rfq_service.pricing.eta_pool import EtaPool, FallbackReason
from rfq_service.pricing.requests import BatchRequest, MonteCarloOptions, PricingRequest
from rfq_service.settings import Settings
from rfq_solver.errors import RequestError
from rfq_solver.quoting.book import Book
from rfq_solver.quoting.model import Model
from rfq_solver.quoting.quote import Eta, Quote
from rfq_solver.quoting.rfq import Rfq, price

# A long batch lets other requests in after this many RFQs.
RFQS_PER_TURN = 32
_RFQ_FIELDS = ("asset", "side", "size", "mid", "tier")


class Priced(NamedTuple):
    book: Book
    quotes: list[Quote]
    # By position, why `monte_carlo` was asked for and not applied.
    fallbacks: dict[int, FallbackReason]


class Pricer:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.pool = EtaPool(settings)

    def price_at_once(
        self, request: PricingRequest, rfqs: Sequence[Rfq], model: Model
    ) -> Priced | None:
        """None for a request that is long or has to wait, which `price_all` takes."""
        if (
            isinstance(request, BatchRequest)
            or request.monte_carlo
            or request.adjustment == "monte_carlo"
        ):
            return None
        book = model.book(request.inventory, request.t)
        return Priced(book, [price(book, rfq) for rfq in rfqs], {})

    async def price_all(
        self, request: PricingRequest, rfqs: Sequence[Rfq], model: Model, started: float
    ) -> Priced:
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
        return Priced(book, quotes, fallbacks)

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
            raise RequestError("adjustment", 'must be "monte_carlo" for `monte_carlo` to apply')
        if (options.paths or 0) > (limit := self._settings.eta_max_paths):
            raise RequestError("monte_carlo.paths", f"must be {limit} at most (RFQ_ETA_MAX_PATHS)")


def _located(error: RequestError, request: PricingRequest, position: int) -> RequestError:
    if not isinstance(request, BatchRequest) or error.field not in _RFQ_FIELDS:
        return error
    if error.field == "tier" and request.rfqs[position].tier is None:
        return error
    return RequestError(f"rfqs[{position}].{error.field}", error.message)
