"""Each process's share of the traffic, sent to Redis every second for `series` to add up.

Latency is sent as counts in logarithmic buckets. Those can be added over replicas, and
percentiles cannot.
"""

import asyncio
import contextlib
import math
import secrets
import time
from collections import defaultdict, deque

import orjson
from redis import Redis, RedisError

from rfq_service.store.keys import Keys
from rfq_solver.errors import RfqQuoterError

FORMAT = 1
SLOT_SECONDS = 2
KEPT_SECONDS = 3600
SEND_SECONDS = 1.0
BUCKETS_PER_DOUBLING = 4
QUOTED = "quoted"
ERROR = "error"

Label = str | int
"""What a count is of: QUOTED, a reason for declining, ERROR, or a latency bucket's number."""


def stream_key(prefix: str) -> str:
    return Keys(prefix).name("traffic")


def bucket_seconds(bucket: float) -> float:
    """The lower edge of a bucket."""
    return float(2 ** (bucket / BUCKETS_PER_DOUBLING) / 1e6)


class TrafficCounter:
    """Only the event loop counts."""

    def __init__(self, redis: Redis, key_prefix: str) -> None:
        self._redis = redis
        self._key = stream_key(key_prefix)
        self._writer = secrets.token_hex(6)
        self._sequence = 0
        self._counts: defaultdict[tuple[int, str, Label], int] = defaultdict(int)
        self._unsent: deque[bytes] = deque(maxlen=int(KEPT_SECONDS / SEND_SECONDS))
        self._stopping = asyncio.Event()

    def count(self, epoch_seconds: float, desk: str, label: Label) -> None:
        self._counts[int(epoch_seconds) // SLOT_SECONDS, desk, label] += 1

    def observe(self, epoch_seconds: float, desk: str, latency_seconds: float) -> None:
        bucket = int(math.log2(latency_seconds * 1e6 + 1) * BUCKETS_PER_DOUBLING)
        self._counts[int(epoch_seconds) // SLOT_SECONDS, desk, bucket] += 1

    async def run(self) -> None:
        while not self._stopping.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(SEND_SECONDS):
                    await self._stopping.wait()
            await self.flush()

    def stop(self) -> None:
        self._stopping.set()

    async def flush(self) -> None:
        if self._counts:
            counts, self._counts = self._counts, defaultdict(int)
            self._sequence += 1
            rows = [(*key, count) for key, count in counts.items()]
            self._unsent.append(orjson.dumps([self._writer, self._sequence, rows]))
        if self._unsent:
            await asyncio.to_thread(self._send)

    def _send(self) -> None:
        oldest_ms = int((time.time() - KEPT_SECONDS) * 1000)
        # The replica's health already says that Redis is away. What is unsent goes next time.
        with contextlib.suppress(RedisError, OSError, RfqQuoterError):
            while self._unsent:
                fields = {"format": FORMAT, "data": self._unsent[0]}
                self._redis.xadd(self._key, fields, minid=oldest_ms)  # type: ignore[arg-type]
                self._unsent.popleft()
