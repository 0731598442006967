"""A failover that loses writes, and a schedule kept by three processes."""

from contextlib import ExitStack
from itertools import pairwise

import pytest

from tests.faults.load import quote_load
from tests.faults.processes import Deployment
from tests.support.redis import RedisServer, wait_for
from tests.support.store import small_desk

BOND2 = {"asset": "BOND2"}

EVERY_SECONDS = 2


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sentinel")
    with ExitStack() as stack:
        config = {"repl-diskless-sync-delay": 0}
        primary = stack.enter_context(RedisServer(folder / "primary", "redis", config))
        config = {"replicaof": f"127.0.0.1 {primary.port}"}
        standby = stack.enter_context(RedisServer(folder / "standby", "redis", config))
        with standby.client() as client:
            wait_for(lambda: client.info("replication")["master_link_status"] == "up")
        rules = [f"monitor rfq 127.0.0.1 {primary.port} 1", "down-after-milliseconds rfq 1500"]
        config = {"sentinel": [*rules, "failover-timeout rfq 3000"], "requirepass": "watch"}
        sentinel = RedisServer(folder / "sentinel", "redis", config, sentinel=True)
        yield primary, standby, stack.enter_context(sentinel)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, servers):
    url = f"redis+sentinel://127.0.0.1:{servers[2].port}/rfq"
    folder = tmp_path_factory.mktemp("deployment")
    with Deployment(folder, url, redis_sentinel_password="watch") as deployment:
        yield deployment.start(small_desk(), "--schedule", f"*/{EVERY_SECONDS} * * * * *")


def scheduled_jobs(deployment):
    return [job for job in deployment.control.jobs(1000) if job.trigger == "schedule"]


def test_each_scheduled_time_fires_once(deployment):
    with quote_load(deployment.replicas):
        wait_for(lambda: len(scheduled_jobs(deployment)) >= 3, 60)
    slots = [job.requested_at.timestamp() // EVERY_SECONDS for job in scheduled_jobs(deployment)]
    assert all(later > earlier for later, earlier in pairwise(slots))


def test_a_failover_loses_no_halt_or_rollback(deployment, servers):
    primary, standby, _ = servers
    first, second = deployment.replicas
    old, _ = deployment.solve(), deployment.solve()
    with quote_load(deployment.replicas), primary.client() as old_primary, standby.client() as new:
        # With its link cut and a password it cannot use, the standby misses what follows.
        assert old_primary.wait(1, 5000) == 1
        new.config_set("masterauth", "wrong")
        old_primary.client_kill_filter(_type="replica")
        first.post("/halt", BOND2)
        first.post(f"/models/{old}/activate")
        assert b"BOND2" not in new.get("rfq:{small}:state")
        primary.kill()
        deployment.await_all(lambda replica: replica.complains_of("Redis is unreachable"))

        deployment.await_all(lambda replica: not replica.complains_of("Redis"))
        assert new.info("replication")["role"] == "master"
        wait_for(lambda: b"BOND2" in new.get("rfq:{small}:state"))
        assert first.await_job(second.recompute())["status"] == "held"
        for replica in (first, second):
            assert replica.quote()["model_version"] == old
            assert replica.quote(asset="BOND2")["reason"] == "halted"
        assert first.await_job(second.recompute(small_desk(aversion=9e-7)))["status"] == "succeeded"
        deployment.await_health()
