"""Quotes on a 1,000-asset desk while every mid is fed each second, and what Redis keeps of them."""

import json
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial

from benchmarks import http_harness as harness
from benchmarks.desks import varied_desk
from benchmarks.timing import judge
from rfq_service.settings import Settings
from rfq_service.store.market import CLOSE_DAYS
from rfq_service.store.store import Store

QUIET, FED = "quiet", "1,000 mids a second"
ROUNDS, SECONDS = 7, 3
REPEATS = 300


def main() -> bool:
    desk, draw = varied_desk(1000, 1), random.Random(0)
    bodies = harness.rfq_bodies(desk, 30)

    def mids() -> dict:
        return {each.id: {"mid": each.mid * draw.uniform(0.99, 1.01)} for each in desk.assets}

    updates = [json.dumps({"assets": mids()}) for _ in range(SECONDS)]
    with harness.serving(desk) as server, ThreadPoolExecutor(1) as thread:
        harness.check_quoted(server, bodies)
        run = partial(harness.load, f"{server.url}/quote", bodies, connections=16, seconds=SECONDS)

        def feed(update: str) -> None:
            headers = {"content-type": "application/json"}
            answer = server.http.post("/market", content=update, headers=headers)
            assert answer.raise_for_status().json()["taken"] == len(desk.assets)

        def run_while_fed() -> harness.Load:
            running, started = thread.submit(run), time.monotonic()
            for number, update in enumerate(updates):
                time.sleep(max(0, started + number + 0.3 - time.monotonic()))
                feed(update)
            return running.result()

        results = harness.interleave(ROUNDS, {QUIET: run, FED: run_while_fed})
        with closing(Store(Settings(data_dir=server.data_dir))) as store:

            def kept() -> tuple[int, list[int]]:
                """The bytes of market data, and the days that each key of closes has left."""
                keys = list(store.redis.scan_iter(f"{store.keys.market(desk.name)}*"))
                size = sum(store.redis.memory_usage(key, samples=0) for key in keys)
                return size, [store.redis.ttl(key) / 86_400 for key in keys if b"closes" in key]

            before = kept()[0]
            for number in range(REPEATS):
                feed(updates[number % SECONDS])
            after = kept()[0]
            for back in range(1, CLOSE_DAYS):
                when = datetime.now(UTC) - timedelta(days=back)
                server.post("/market", {"assets": mids(), "time": when.isoformat()})
            full, days_left = kept()
    harness.show("16 connections", results)
    print(f"  one day's data: {after / 1e6:.2f} MB; {len(days_left)} days': {full / 1e6:.0f} MB\n")
    assert all(0 < each <= CLOSE_DAYS + 1 for each in days_left), "some closes never expire"
    kept_up = harness.ratio(results[FED], results[QUIET], "per_second")
    return all(
        [
            judge("throughput with the feed over that without", kept_up, at_least=0.9),
            judge(f"memory after {REPEATS} more updates over before", after / before, at_most=1.05),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
