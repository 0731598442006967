"""One pass through the log, with the model's own inventory and the service's pricing code."""

from dataclasses import dataclass

import numpy as np

from rfq_research.backtest.clients import whole_or_none
from rfq_research.backtest.tape import Tape
from rfq_research.calibration.arrays import Floats, Ints, Mask
from rfq_solver.desk.flows import SIDES
from rfq_solver.quoting.model import Model
from rfq_solver.quoting.rfq import Rfq, price

# Of the mid: prices this close are one price, written in two ways.
_SAME_PRICE = 1e-11


@dataclass(frozen=True)
class Trades:
    """`rfq` is each trade's place on the tape. `drawn` marks those that the log did not decide."""

    rfq: Ints
    price: Floats
    drawn: Mask
    # Counts of RFQs.
    undecided: int
    declined: int


def actual_trades(tape: Tape) -> Trades:
    log, rfq = tape.log, np.flatnonzero(tape.log.won == 1)
    prices = (log.mid - log.buys * log.delta)[rfq]
    return Trades(rfq, prices, np.zeros(len(rfq), dtype=bool), 0, int((~log.answered).sum()))


class Walk:
    """The tape as requests, made once for all paths."""

    def __init__(self, model: Model, tape: Tape) -> None:
        log, ids, tiers = tape.log, model.asset_ids, (None, *model.desk.tiers)
        self._model = model
        columns = (log.asset, log.side, log.size, log.mid, tape.tier)
        self._rfqs = [
            Rfq(ids[asset], SIDES[side], size, mid, tiers[tier], "riccati", None, dealers=dealers)
            for asset, side, size, mid, tier, dealers in zip(
                *(each.tolist() for each in columns), whole_or_none(log.dealers), strict=True
            )
        ]
        same = _SAME_PRICE * (np.abs(log.mid) + np.abs(log.delta))
        self._wins_within = np.where(log.won == 1, log.delta + same, -np.inf).tolist()
        self._loses_beyond = np.where(log.won == 0, log.delta - same, np.inf).tolist()

    def trade(self, thresholds: Floats) -> Trades:
        """From a flat book. A quote that the log does not decide wins above its threshold."""
        inventory: dict[str, float] = {}
        book = self._model.book(inventory)
        made: list[tuple[int, float, bool]] = []
        undecided = declined = 0
        rows = zip(
            self._rfqs, self._wins_within, self._loses_beyond, thresholds.tolist(), strict=True
        )
        for place, (rfq, wins_within, loses_beyond, threshold) in enumerate(rows):
            quote = price(book, rfq)
            if quote.price is None or quote.fill_probability is None:
                declined += 1
                continue
            buys = 1.0 if rfq.side == "bid" else -1.0
            delta = buys * (quote.mid - quote.price)
            if delta >= loses_beyond:
                continue
            drawn = delta > wins_within
            undecided += drawn
            if drawn and quote.fill_probability <= threshold:
                continue
            made.append((place, quote.price, drawn))
            inventory[rfq.asset] = inventory.get(rfq.asset, 0.0) + buys * rfq.size
            book = self._model.book(inventory)
        places, prices, flags = np.array(made).reshape(-1, 3).T
        return Trades(places.astype(np.int64), prices, flags.astype(bool), undecided, declined)
