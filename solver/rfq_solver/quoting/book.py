"""One inventory at one time, against which any number of RFQs are priced."""

import math
from collections.abc import Mapping

import numpy as np

from rfq_solver.arrays import Floats, Ints
from rfq_solver.desk.fields import LARGEST, shown
from rfq_solver.errors import RequestError
from rfq_solver.kernels.pricing import open_book, quote_rfq
from rfq_solver.quoting.eta_run import EtaRun
from rfq_solver.quoting.inputs import dealer_side, finite, positive, unknown
from rfq_solver.quoting.pricer import Pricer
from rfq_solver.quoting.quote import Breakdown, Eta, Quote

# By the kernel's status.
_REASONS = (None, "size_limit", "position_limit", "risk_limit")
_PLAIN_NUMBERS = frozenset((float, int))
_NO_MODES = np.zeros(0)
# Digits of the mid that a price without a tick keeps: all but floating point's tail.
_PRICE_DIGITS = 12


class Book:
    __slots__ = ("_day", "_exposures", "_held", "_modal", "_pricer", "_state")

    def __init__(self, pricer: Pricer, inventory: Mapping[str, float], t: float) -> None:
        self._pricer, self._day = pricer, _day(pricer, t)
        self._modal = np.zeros(pricer.modal_size) if pricer.modal_size else _NO_MODES
        self._held, self._exposures = _read_inventory(pricer, inventory)
        self._state = open_book(pricer.tables, self._held, self._exposures, self._modal, LARGEST)
        if math.isnan(self._state[3]):
            _refuse_inventory(pricer, inventory)

    def quote(
        self,
        asset: str,
        side: str,
        size: float,
        *,
        mid: float | None = None,
        tier: str | None = None,
        adjustment: str = "riccati",
        eta: Eta | None = None,
    ) -> Quote:
        """`adjustment` is "riccati" or "none"; with `eta` it is "monte_carlo"."""
        pricer = self._pricer
        listing, dealer, size = pricer.listing(asset), dealer_side(side), positive("size", size)
        tier_place, indicative = pricer.tier(tier), mid is None
        mid = listing.mid if mid is None else positive("mid", mid)
        if eta is not None:
            adjustment = "monte_carlo"
        elif adjustment not in ("riccati", "none"):
            raise _unknown_adjustment(adjustment)
        sign = 1.0 if dealer == "bid" else -1.0
        status, ticks, delta, uncorrected, flat, margin = quote_rfq(
            pricer.tables,
            self._held,
            self._exposures,
            self._modal,
            self._state,
            self._day,
            listing.place,
            sign * size,
            tier_place,
            mid,
            adjustment == "riccati",
            0.0 if eta is None else finite("eta.shift", eta.shift),
        )
        reason = _REASONS[status]
        if reason is None:
            price = _price(mid, sign * delta, ticks, listing.tick)
            if price > 0:
                fill = listing.fills[sign < 0][tier_place](sign * (mid - price))
                parts = Breakdown(margin, flat - margin, uncorrected - flat, delta - uncorrected)
                figures = (delta, price, fill, indicative, adjustment, parts, eta)
                return Quote("quoted", None, asset, dealer, size, mid, *figures)
            # Either the risk is worth more than the asset, or this cannot be the asset's mid.
            reason = "risk_limit" if listing.mid <= 2 * delta else "mid_out_of_band"
        blanks = (None, None, None, indicative, adjustment, None, None)
        return Quote("declined", reason, asset, dealer, size, mid, *blanks)

    def eta_run(self, asset: str, side: str, size: float, *, seed: int = 0) -> EtaRun:
        """Start a Monte-Carlo estimate for one RFQ. Pass its `estimate()` to `quote` as `eta`."""
        listing = self._pricer.listing(asset)
        sign = 1.0 if dealer_side(side) == "bid" else -1.0
        change = sign * positive("size", size) * listing.multiplier
        exposures = np.zeros(len(self._pricer.places))
        exposures[self._held] = self._exposures
        return EtaRun(self._pricer, exposures, self._day, listing.place, change, seed)


def _price(mid: float, discount: float, ticks: float, tick: tuple[int, int] | None) -> float:
    """NaN for a price that cannot be written down."""
    if not math.isfinite(discount + ticks):
        return math.nan
    if tick is None:
        return round(mid - discount, _PRICE_DIGITS - math.floor(math.log10(mid)))
    return int(ticks) * tick[0] / tick[1]


def _day(pricer: Pricer, t: float) -> float:
    if type(t) is float and t == 0:
        return t
    day = finite("t", t)
    if not 0 <= day <= pricer.horizon_days:
        end = f" to the horizon, {pricer.horizon_days:g}" if pricer.modal_size else " on"
        raise RequestError("t", f"must be in days from 0{end}, not {shown(t)}")
    return day


def _read_inventory(pricer: Pricer, inventory: Mapping[str, float]) -> tuple[Ints, Floats]:
    try:
        amounts = inventory.values()
        if not _PLAIN_NUMBERS.issuperset(map(type, amounts)):
            _refuse_inventory(pricer, inventory)
        held = np.fromiter(map(pricer.places.__getitem__, inventory), np.int64, len(amounts))
        return held, np.fromiter(amounts, np.float64, len(amounts))
    except (AttributeError, KeyError, OverflowError):
        _refuse_inventory(pricer, inventory)
        raise


def _refuse_inventory(pricer: Pricer, inventory: object) -> None:
    """The slow, thorough look at an inventory that the quick one did not like."""
    if not isinstance(inventory, Mapping):
        raise RequestError("inventory", "must map assets to positions; give {} for a flat book")
    for asset, amount in inventory.items():
        field = f"inventory.{shown(asset).strip(chr(39))}"
        if asset not in pricer.places:
            raise unknown(field, "asset", asset, pricer.places)
        finite(field, amount)


def _unknown_adjustment(adjustment: object) -> RequestError:
    if adjustment == "monte_carlo":
        return RequestError("eta", "is required for monte_carlo: get one from eta_run")
    return unknown("adjustment", "adjustment", adjustment, ("riccati", "none", "monte_carlo"))
