"""One desk in the demo: its clients' RFQs, the dealer's inventory, and the tally."""

import math
import random
from collections import Counter, deque
from typing import Any

from rfq_quoter import Desk
from rfq_quoter.client import Client, Declined, HedgeAdvice
from rfq_solver.desk.flows import side_flows
from rfq_solver.simulation.flow import ClientRfq, draw_rfqs, fill_probability

REQUEST_ID_PREFIX = "rfq-demo-"
_RFQS_PER_DRAW = 5000


class DemoBook:
    """Clients follow the desk's own flow, with their chance of trading times `fill_scale`."""

    def __init__(self, desk: Desk, *, seed: int, fill_scale: float, reports_outcomes: bool) -> None:
        self.desk = desk
        self._fill_scale = fill_scale
        self._reports_outcomes = reports_outcomes
        self._seeds = random.Random(seed)
        self._assets = {asset.id: asset for asset in desk.assets}
        daily_rfqs = sum(side.rate for sides in side_flows(desk) for side in sides)
        self._days_per_draw = _RFQS_PER_DRAW / daily_rfqs
        self._drawn_days = self._hedged_day = 0.0
        self._hedges = any(asset.hedge for asset in desk.assets)
        self._waiting: deque[ClientRfq] = deque()

        self.day = 0.0
        self.inventory: dict[str, float] = {}
        self.quoted = self.traded = 0
        self.expected_trades = self.spread_earned = self.hedge_cost = 0.0
        self.declined: Counter[str] = Counter()

    def play_one(self, client: Client, number: int) -> None:
        """Ask for a price, let the simulated client decide, and report what it did."""
        rfq = self._next_rfq()
        asset, t = self._assets[rfq.asset], self._advance_to(rfq.day)
        quote = client.quote(
            rfq.asset,
            rfq.side,
            rfq.size,
            self.inventory,
            mid=asset.mid,
            desk=self.desk.name,
            tier=rfq.tier,
            dealers=rfq.dealers,
            t=t,
            request_id=f"{REQUEST_ID_PREFIX}{number}",
        )
        if isinstance(quote, Declined):
            self.declined[quote.reason] += 1
            return
        direction = 1 if rfq.side == "bid" else -1
        # The client sees the rounded price, not the model's delta.
        margin = direction * (quote.mid - quote.price)
        chance = fill_probability(
            self.desk, rfq.asset, rfq.side, margin, rfq.tier, size=rfq.size, dealers=rfq.dealers
        )
        traded = rfq.uniform < self._fill_scale * chance
        self.quoted += 1
        self.expected_trades += quote.fill_probability
        if traded:
            self.traded += 1
            self.spread_earned += margin * rfq.size * asset.multiplier
            self.inventory[rfq.asset] = self.inventory.get(rfq.asset, 0.0) + direction * rfq.size
        if self._reports_outcomes:
            client.report_outcome(quote.quote_id, traded=traded)
        if traded and self._hedges:
            self._hedge(client, t, number)

    def facts(self) -> dict[str, Any]:
        return {
            "desk": self.desk.name,
            "days": self.day,
            "quoted": self.quoted,
            "declined": dict(self.declined),
            "traded": self.traded,
            "hit_ratio": self.traded / self.quoted if self.quoted else None,
            "predicted_hit_ratio": self.expected_trades / self.quoted if self.quoted else None,
            "spread_earned": self.spread_earned,
            "hedge_cost": self.hedge_cost,
            "inventory": {asset: held for asset, held in self.inventory.items() if held},
        }

    def _hedge(self, client: Client, t: float, number: int) -> None:
        """Follow the advice for as long as has passed since it was last asked for."""
        days, self._hedged_day = self.day - self._hedged_day, self.day
        request_id = f"{REQUEST_ID_PREFIX}{number}"
        advice = client.hedge(self.inventory, desk=self.desk.name, t=t, request_id=request_id)
        for hedge in advice.hedges if isinstance(advice, HedgeAdvice) else ():
            if hedge.rate * hedge.quantity > 0:
                # The pace falls in step with what is left to trade.
                share = -math.expm1(-days * hedge.rate / hedge.quantity)
                held = self.inventory.get(hedge.asset, 0.0)
                self.inventory[hedge.asset] = held + share * hedge.quantity
                self.hedge_cost += share * hedge.cost

    def _next_rfq(self) -> ClientRfq:
        if not self._waiting:
            drawn = draw_rfqs(self.desk, days=self._days_per_draw, seed=self._seeds.getrandbits(63))
            self._waiting.extend(rfq._replace(day=self._drawn_days + rfq.day) for rfq in drawn)
            self._drawn_days += self._days_per_draw
        return self._waiting.popleft()

    def _advance_to(self, day: float) -> float:
        """The `t` of that day. A desk with a horizon starts each new one flat."""
        before, self.day = self.day, day
        if self.desk.horizon is None:
            return 0.0
        period, t = divmod(day, self.desk.horizon.days)
        if period > before // self.desk.horizon.days:
            self.inventory = {}
        return t
