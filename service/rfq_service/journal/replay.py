"""Prices a journaled RFQ again, from its own request and the model version it names."""

import math
from dataclasses import dataclass
from typing import Any

from rfq_service.journal.export import iso_time
from rfq_service.journal.stream import Entry
from rfq_service.pricing.parsing import parse
from rfq_service.pricing.requests import REQUESTS, PricingRequest
from rfq_solver.quoting.model import Model
from rfq_solver.quoting.quote import Eta, Quote
from rfq_solver.quoting.rfq import price

# These come from the state of the service at the time, not from the model.
GUARD_REASONS = ("halted", "stale_model", "mid_out_of_band", "inventory_out_of_band")


@dataclass(frozen=True)
class Replay:
    """`quote` is what the model gives now. For a guard's decline, it is the price withheld."""

    entry: Entry
    request: PricingRequest
    quote: Quote

    @property
    def declined_by_guard(self) -> bool:
        return self.entry.quote.get("reason") in GUARD_REASONS

    @property
    def matches(self) -> bool:
        given = self.entry.quote
        return self.declined_by_guard or (
            given.get("reason") == self.quote.reason
            and _same(given["price"], self.quote.price)
            and _same(given["delta"], self.quote.delta)
        )

    def to_dict(self) -> dict[str, Any]:
        given, quote = self.entry.quote, self.quote
        again = quote._asdict() | {
            "breakdown": quote.breakdown._asdict() if quote.breakdown else None,
            "eta": quote.eta._asdict() if quote.eta else None,
        }
        withheld = None
        if self.declined_by_guard:
            withheld = again
            again = {name: given.get(name) for name in again}
        return {
            "quote_id": given["quote_id"],
            "matches": self.matches,
            "time": iso_time(self.entry.record.epoch_seconds),
            "desk": given["desk"],
            "model_version": given["model_version"],
            "inventory": self.request.inventory,
            "tier": given.get("tier"),
            "t": self.request.t,
            **again,
            "withheld": withheld,
            "traded": self.entry.traded,
            "original": given,
        }


def replay(entry: Entry, model: Model) -> Replay:
    request = parse(REQUESTS[entry.record.route], entry.record.request)
    rfq = request.to_rfqs()[entry.position]
    book = model.book(request.inventory, request.t)
    eta: Eta | None = None
    if (effort := entry.quote.get("eta")) is not None:
        # The paths that were run, not those asked for: a deadline may have cut them short.
        run = book.eta_run(rfq.asset, rfq.side, rfq.size, seed=effort["seed"])
        run.advance(effort["paths"])
        eta = run.estimate()
    return Replay(entry, request, price(book, rfq, eta))


def _same(given: float | None, again: float | None) -> bool:
    """Another processor may differ in the last bits."""
    if given is None or again is None:
        return given is again
    return math.isclose(given, again, rel_tol=1e-11, abs_tol=1e-13)
