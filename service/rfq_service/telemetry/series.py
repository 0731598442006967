"""Quote rate, latency and declines over time, summed over every replica."""

import math
import threading
from collections import Counter
from datetime import UTC, datetime
from typing import Any

import orjson
from pydantic import BaseModel, Field
from redis import Redis

from rfq_service.settings.keys import EVERY_DESK, DeskScope
from rfq_service.telemetry import traffic
from rfq_service.telemetry.traffic import ERROR, KEPT_SECONDS, QUOTED, SLOT_SECONDS, Label
from rfq_solver.errors import RfqQuoterError

MAX_POINTS = 150
_ENTRIES_PER_PAGE = 200
_MAX_PAGES = 1000


class TrafficPoint(BaseModel):
    start: datetime
    seconds: int = Field(description="How long a time the point covers.")
    rate: float = Field(description="RFQs answered a second, quoted or declined.")
    quoted: int
    declined: dict[str, int] = Field(description="By reason.")
    errors: int = Field(description="Quote requests answered with 4xx or 5xx, whatever the desk.")
    p50_ms: float | None = Field(description="Of quote requests, inside the server.")
    p99_ms: float | None


class Traffic(BaseModel):
    desk: str | None
    total: TrafficPoint = Field(description="The whole window, up to this moment.")
    points: list[TrafficPoint] = Field(
        description="Oldest first, with no gaps. They end where every replica has reported."
    )


class TrafficReader:
    """Keeps the last hour in memory, and reads from Redis only what is new. Calls block."""

    def __init__(self, redis: Redis, key_prefix: str) -> None:
        self._redis: Any = redis
        self._key = traffic.stream_key(key_prefix)
        self._lock = threading.Lock()
        self._last_id = b"0"
        self._slots: dict[int, dict[str, Counter[Label]]] = {}
        # For each writer, its last sequence number and its last slot.
        self._writers: dict[str, tuple[int, int]] = {}

    def read(
        self,
        now_seconds: float,
        seconds: int,
        desk: str | None = None,
        scope: DeskScope = EVERY_DESK,
    ) -> Traffic:
        if desk is not None:
            scope = DeskScope(frozenset({desk}))
        now_slot = int(now_seconds) // SLOT_SECONDS
        settled = int(now_seconds - 1.5 * traffic.SEND_SECONDS) // SLOT_SECONDS
        step = math.ceil(seconds / SLOT_SECONDS / MAX_POINTS)
        first = (settled - math.ceil(seconds / SLOT_SECONDS)) // step * step
        with self._lock:
            self._catch_up()
            self._forget_before(now_slot - KEPT_SECONDS // SLOT_SECONDS - MAX_POINTS)
            spans = [range(at, min(at + step, settled)) for at in range(first, settled, step)]
            sums = [self._sum(span, scope) for span in spans]
            total = self._sum(range(settled, now_slot + 1), scope)
        for counts in sums:
            total.update(counts)
        return Traffic(
            desk=desk,
            total=_point(range(first, now_slot + 1), total),
            points=[_point(span, counts) for span, counts in zip(spans, sums, strict=True)],
        )

    def _catch_up(self) -> None:
        for _ in range(_MAX_PAGES):
            page = self._redis.xrange(self._key, b"(" + self._last_id, "+", _ENTRIES_PER_PAGE)
            for entry_id, fields in page:
                if int(fields[b"format"]) > traffic.FORMAT:
                    raise RfqQuoterError("a later release wrote the traffic series: upgrade")
                self._add(*orjson.loads(fields[b"data"]))
                self._last_id = entry_id
            if len(page) < _ENTRIES_PER_PAGE:
                return

    def _add(self, writer: str, sequence: int, rows: list[tuple[int, str, Label, int]]) -> None:
        if sequence <= self._writers.get(writer, (0, 0))[0]:
            return  # Sent again after a timeout.
        self._writers[writer] = (sequence, rows[-1][0])
        for slot, desk, label, count in rows:
            self._slots.setdefault(slot, {}).setdefault(desk, Counter())[label] += count

    def _forget_before(self, slot: int) -> None:
        self._slots = {at: counts for at, counts in self._slots.items() if at >= slot}
        self._writers = {name: last for name, last in self._writers.items() if last[1] >= slot}

    def _sum(self, slots: range, scope: DeskScope) -> Counter[Label]:
        total: Counter[Label] = Counter()
        for slot in slots:
            for name, counts in self._slots.get(slot, {}).items():
                if name in scope or not name:
                    total.update(counts)
        return total


def percentile_ms(buckets: dict[int, int], fraction: float) -> float | None:
    rank = fraction * sum(buckets.values())
    for bucket, count in sorted(buckets.items()):
        if rank <= count:
            return round(1000 * traffic.bucket_seconds(bucket + rank / count), 4)
        rank -= count
    return None


def _point(slots: range, counts: Counter[Label]) -> TrafficPoint:
    buckets = {label: count for label, count in counts.items() if isinstance(label, int)}
    declined = {
        label: count
        for label, count in counts.items()
        if isinstance(label, str) and label not in (QUOTED, ERROR)
    }
    seconds = len(slots) * SLOT_SECONDS
    return TrafficPoint(
        start=datetime.fromtimestamp(slots.start * SLOT_SECONDS, UTC),
        seconds=seconds,
        rate=(counts[QUOTED] + sum(declined.values())) / seconds,
        quoted=counts[QUOTED],
        declined=declined,
        errors=counts[ERROR],
        p50_ms=percentile_ms(buckets, 0.5),
        p99_ms=percentile_ms(buckets, 0.99),
    )
