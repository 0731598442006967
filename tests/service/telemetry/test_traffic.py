import asyncio
import time

import numpy as np
import pytest

from rfq_service.telemetry.series import TrafficReader
from rfq_service.telemetry.traffic import QUOTED, TrafficCounter, stream_key
from tests.support.api import deployed
from tests.support.server import RFQ
from tests.support.store import small_desk, wait_for


def test_percentiles_are_of_all_requests_not_a_mean_over_replicas(redis_server):
    redis, now = redis_server.client(), time.time()
    random = np.random.default_rng(0)
    latencies = [
        random.lognormal(np.log(2e-4), 0.3, 9000),
        random.lognormal(np.log(0.02), 0.3, 500),
    ]
    for replica in latencies:
        counter = TrafficCounter(redis, "rfq")
        for seconds in replica:
            counter.count(now - 30, "a", QUOTED)
            counter.observe(now - 30, "a", seconds)
        counter.count(now - 10, "b", "halted")
        asyncio.run(counter.flush())
    # As after a timeout whose write had taken effect.
    redis.xadd(stream_key("rfq"), redis.xrange(stream_key("rfq"))[0][1])

    reader = TrafficReader(redis, "rfq")
    traffic = reader.read(now, 60)
    p50, p99 = 1000 * np.percentile(np.concatenate(latencies), [50, 99])
    assert traffic.total.p50_ms == pytest.approx(p50, rel=0.05)
    assert traffic.total.p99_ms == pytest.approx(p99, rel=0.05)
    assert (traffic.total.quoted, traffic.total.declined) == (9500, {"halted": 2})
    assert len(traffic.points) == 30
    assert [point.rate for point in traffic.points if point.rate] == [4750, 1]
    assert reader.read(now, 60, "b").total.quoted == 0
    assert reader.read(now, 20).total.quoted == 0
    assert sum(point.quoted for point in reader.read(now, 3600).points) == 9500


def test_counts_made_while_redis_is_away_arrive_later(redis_server):
    counter = TrafficCounter(redis_server.client(), "rfq")
    redis_server.kill()
    counter.count(time.time(), "a", QUOTED)
    asyncio.run(counter.flush())
    redis_server.start()
    asyncio.run(counter.flush())
    assert TrafficReader(redis_server.client(), "rfq").read(time.time(), 60).total.quoted == 1


def test_any_replica_reports_the_traffic_of_all(tmp_path):
    with deployed(tmp_path, small_desk()) as deployment:
        first, second = deployment.replica(), deployment.replica()
        for server in (first, second, second):
            server.quote()
        second.quote(inventory={"BOND1": 1e7})
        second.post("/preview", {"inventory": {}, "rfqs": [{k: RFQ[k] for k in list(RFQ)[:3]}]})
        second.http.post("/quote", json={})

        def complete():
            total = first.get("/traffic")["total"]
            return total if total["errors"] and total["quoted"] >= 3 else None

        total = wait_for(complete)
    assert (total["quoted"], total["declined"], total["errors"]) == (3, {"risk_limit": 1}, 1)
    assert 0 < total["p50_ms"] <= total["p99_ms"]
