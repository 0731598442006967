"""What each book trades: the log's own, and the model's on one pass with its own inventory."""

from dataclasses import dataclass

import numpy as np

from rfq_research.backtest import passes
from rfq_research.backtest.tape import Tape
from rfq_research.calibration.arrays import Floats, Ints, Mask
from rfq_solver.quoting.model import Model

# Of the mid: prices this close are one price, written in two ways.
_SAME_PRICE = 1e-11


@dataclass(frozen=True)
class Trades:
    """`rfq` is each trade's place on the tape. `drawn` marks those that the log did not decide."""

    rfq: Ints
    size: Floats
    price: Floats
    drawn: Mask
    # Counts of RFQs.
    undecided: int
    declined: int
    # By day and hedge instrument, in the columns that `passes` names.
    hedging: Floats


def actual_trades(tape: Tape) -> Trades:
    log, rfq = tape.log, np.flatnonzero(tape.log.won == 1)
    prices = (log.mid - log.buys * (log.delta - log.concession))[rfq]
    drawn, declined = np.zeros(len(rfq), dtype=bool), int((~log.answered).sum())
    return Trades(rfq, log.size_if_won[rfq], prices, drawn, 0, declined, _no_hedging(tape))


def _no_hedging(tape: Tape) -> Floats:
    return np.zeros((len(tape.days), len(tape.hedges.assets), passes.COST + 1))


class Walk:
    """The tape as requests, made once for all paths."""

    def __init__(self, model: Model, tape: Tape) -> None:
        log = tape.log
        self._model, self._tape = model, tape
        self._buys, self._size, self._concession = log.buys, log.size_if_won, log.concession
        self._same = same = _SAME_PRICE * (np.abs(log.mid) + np.abs(log.delta))
        floors = np.array([-np.inf if each.signed else 0.0 for each in model.desk.assets])
        self._rfqs = passes.Requests(
            day=tape.day,
            clock=tape.clock,
            asset=log.asset,
            quantity=log.buys * log.size,
            quantity_done=log.buys * self._size,
            tier=tape.tier,
            dealers=np.nan_to_num(log.dealers),
            mid=log.mid,
            floor=floors[log.asset],
            wins_within=np.where(log.won == 1, log.delta + same, -np.inf),
            loses_beyond=np.where(log.won == 0, log.delta - same, np.inf),
        )

    def trade(self, thresholds: Floats) -> Trades:
        """From a flat book. A quote that the log does not decide wins above its threshold."""
        model, tape, hedges = self._model, self._tape, self._tape.hedges
        assets, hedging = len(model.asset_ids), _no_hedging(tape)
        modal = np.zeros(model._pricer.modal_size)
        book = passes.Holdings(np.arange(assets, dtype=np.int64), np.zeros(assets), modal)
        prices = passes.HedgePrices(hedges.clock, hedges.price, hedges.first.copy())
        fates, deltas = np.empty(len(thresholds), dtype=np.int64), np.empty(len(thresholds))
        passes.trade_log(
            model._tables, self._rfqs, thresholds, book, prices, True, fates, deltas, hedging
        )
        rfq = np.flatnonzero((fates == passes.WON) | (fates == passes.DRAWN_WON))
        logged = tape.log.delta[rfq]
        delta = np.where(np.abs(deltas[rfq] - logged) <= self._same[rfq], logged, deltas[rfq])
        price = tape.log.mid[rfq] - self._buys[rfq] * (delta - self._concession[rfq])
        counts = np.bincount(fates, minlength=passes.DRAWN_WON + 1).tolist()
        undecided = counts[passes.DRAWN_LOST] + counts[passes.DRAWN_WON]
        drawn = fates[rfq] == passes.DRAWN_WON
        declined = counts[passes.DECLINED]
        return Trades(rfq, self._size[rfq], price, drawn, undecided, declined, hedging)
