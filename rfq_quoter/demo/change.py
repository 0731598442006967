"""A market in which volatility doubles and clients trade half as often, played day by day.

The service hears only what a real one would: RFQs, outcomes, closing mids, and a daily recompute.
"""

import math
import time
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from rfq_quoter import Desk, parse_desk, simulate, solve
from rfq_quoter.client import Quoted
from rfq_quoter.demo.sandbox import Sandbox
from rfq_solver.desk.flows import SIDES, side_flows
from rfq_solver.errors import RfqQuoterError
from rfq_solver.files.packaged import packaged_desk
from rfq_solver.simulation.flow import draw_rfqs

CALM_DAYS, CHANGED_DAYS = 3, 27
_HISTORY_DAYS = 40
_DAY_SECONDS = 86_400
_OPEN_SECONDS, _CLOSE_SECONDS = 9 * 3600, 17 * 3600
_EPOCH = date(1970, 1, 1)
# The desk wins half of its quotes. With odds a third as high, it wins a quarter.
_CALM_ALPHA = -2.0
_CHANGED_ALPHA = _CALM_ALPHA + math.log(3)


def calm_desk() -> Desk:
    fields = packaged_desk("paper-2-one-factor").to_dict()
    fields["flow"]["fill"]["alpha"] = _CALM_ALPHA
    return parse_desk(fields | {"name": "adapts", "learning": {"half_life_days": 7}})


@dataclass(frozen=True)
class Day:
    """Volatilities are the first asset's, after the day's recompute."""

    day: int
    changed: bool
    market_volatility: float
    desk_volatility: float
    hit_ratio: float
    predicted_hit_ratio: float
    alarm: bool


@dataclass(frozen=True)
class Objectives:
    """A day, in the market as it ends."""

    frozen: float
    learnt: float
    knowing: float

    @property
    def recovered(self) -> float:
        return (self.learnt - self.frozen) / (self.knowing - self.frozen)


class Change:
    def __init__(self, service: Sandbox, seed: int) -> None:
        self._client, self._clock = service.client, service.clock
        self._calm = calm_desk()
        self._random = np.random.default_rng(seed)
        self._ids = [asset.id for asset in self._calm.assets]
        self._mids = np.array([asset.mid for asset in self._calm.assets])
        self._relative = np.array([asset.volatility for asset in self._calm.assets]) / self._mids
        self._inventory = dict.fromkeys(self._ids, 0.0)
        today = np.datetime64(int(time.time() // _DAY_SECONDS), "D")
        self._first_day = np.busday_offset(today + 1, 0, roll="forward", weekmask="Mon")
        self._played = 0

    def seed_history(self) -> None:
        """Calm closes that end at the desk's mids."""
        self._clock.run_ahead_to(self._day_number(0) * _DAY_SECONDS)
        closes, prices = {}, self._mids
        for back in range(1, _HISTORY_DAYS + 1):
            when = _EPOCH + timedelta(days=self._day_number(-back))
            closes[when] = dict(zip(self._ids, prices.tolist(), strict=True))
            prices = prices / self._moves(1)
        self._client.seed_closes(closes)

    def play_day(self) -> Day:
        changed, start = self._played >= CALM_DAYS, self._day_number(self._played) * _DAY_SECONDS
        self._played += 1
        self._clock.run_ahead_to(start + _OPEN_SECONDS)
        self._trade(self._truth(changed))
        self._clock.run_ahead_to(start + _CLOSE_SECONDS)
        self._mids = self._mids * self._moves(2 if changed else 1)
        self._client.update_market(mids=dict(zip(self._ids, self._mids.tolist(), strict=True)))
        self._clock.run_ahead_to(start + _DAY_SECONDS + 60)
        (job,) = self._client.recompute()
        job = self._client.wait_for_job(job.job_id)
        if job.status != "succeeded":
            raise RfqQuoterError(f"day {self._played}: {job.status}: {job.error or job.note}")
        (hits,) = self._client.health().hit_ratios or []
        return Day(
            day=self._played,
            changed=changed,
            market_volatility=self._truth(changed).assets[0].volatility or 0.0,
            desk_volatility=self._client.spec()["assets"][0]["volatility"],
            hit_ratio=hits.day.realised or 0.0,
            predicted_hit_ratio=hits.day.predicted or 0.0,
            alarm=hits.warning,
        )

    def objectives(self) -> Objectives:
        truth = self._truth(self._played > CALM_DAYS)
        days = 100
        results = (
            simulate(solve(desk), days=days, paths=200, market=truth)["riccati"]
            for desk in (self._calm, parse_desk(self._client.spec()), truth)
        )
        return Objectives(*(result.objective / days for result in results))

    def _trade(self, truth: Desk) -> None:
        flows, quote = side_flows(truth), None
        for rfq in draw_rfqs(truth, days=1, seed=int(self._random.integers(2**62))):
            at, buys = self._ids.index(rfq.asset), 1 if rfq.side == "bid" else -1
            quote = self._client.quote(
                rfq.asset, rfq.side, rfq.size, self._inventory, mid=truth.assets[at].mid
            )
            if isinstance(quote, Quoted):
                flow = flows[at][SIDES.index(rfq.side)]
                traded = rfq.uniform < flow.probability(0, buys * (quote.mid - quote.price))
                self._inventory[rfq.asset] += traded * buys * rfq.size
                self._client.report_outcome(quote.quote_id, traded=traded)
        if quote is not None:  # Answers once the day's last quote is in the journal.
            self._client.journaled(quote.quote_id)

    def _truth(self, changed: bool) -> Desk:
        fields = self._calm.to_dict()
        fields["flow"]["fill"]["alpha"] = _CHANGED_ALPHA if changed else _CALM_ALPHA
        volatilities = self._mids * self._relative * (2 if changed else 1)
        for asset, mid, volatility in zip(fields["assets"], self._mids, volatilities, strict=True):
            asset |= {"mid": float(mid), "volatility": float(volatility)}
        return parse_desk(fields)

    def _moves(self, scale: float) -> np.ndarray:
        assert self._calm.risk.correlation is not None
        root = np.linalg.cholesky(self._calm.risk.correlation.values)
        draws = root @ self._random.standard_normal(len(self._ids))
        return np.asarray(np.exp(scale * self._relative * draws))

    def _day_number(self, trading_days: int) -> int:
        return int(np.busday_offset(self._first_day, trading_days).astype(np.int64))
