"""A Redis that answers, and still is not what the service takes it for."""

import os
from contextlib import closing

import httpx

from rfq_service.settings import Settings
from rfq_service.store import blobs
from rfq_service.store.connection import connect
from rfq_service.store.store import Store
from tests.faults.processes import Server
from tests.support.api import problem, samples
from tests.support.redis import RedisServer, wait_for
from tests.support.relay import Relay
from tests.support.server import RFQ, ThreadServer
from tests.support.store import publish, small_desk


def problems(server):
    return " ".join(server.get("/health")["problems"])


def test_a_failover_without_sentinel_is_followed(redis_server, tmp_path):
    with RedisServer(tmp_path / "new") as new, Relay(redis_server.port) as address:
        settings = Settings(redis_url=address.url)
        publish(settings, small_desk())
        with ThreadServer(settings) as server:
            address.target_port = new.port
            redis_server.client().replicaof("127.0.0.1", new.port)
            wait_for(lambda: server.http.post("/halt", json={"asset": "BOND2"}).is_success)
            assert b"BOND2" in new.client().get("rfq:{small}:state")
            server.quote()
            wait_for(lambda: new.client().xlen("rfq:journal"))


def test_a_policy_that_evicts_is_a_problem(redis_server, settings):
    redis_server.client().config_set("maxmemory", "1gb", "maxmemory-policy", "volatile-lru")
    with ThreadServer(settings) as server:
        assert "(volatile-lru): set its maxmemory-policy" in problems(server)


def test_the_timeout_bounds_silence_and_not_an_upload(redis_server):
    blob = os.urandom(6_000_000)
    with (
        Relay(redis_server.port, bytes_per_second=5e6) as link,
        closing(Store(Settings(redis_url=link.url, redis_timeout_seconds=0.6))) as store,
    ):
        blobs.stage(store, "rfq:large", blob)
    redis = redis_server.client()
    assert (redis.keys(), redis.get("rfq:large") == blob) == ([b"rfq:large"], True)
    assert redis.ttl("rfq:large") > 0


def test_with_a_full_disk_a_halt_reaches_every_process_and_outlasts_a_restart(tmp_path):
    def reasons():
        """Over new connections, which either process may take."""
        with httpx.Client(headers={"connection": "close"}, trust_env=False) as http:
            answers = [http.post(f"{server.url}/quote", json=RFQ) for _ in range(40)]
        return {answer.json().get("reason") for answer in answers}

    arguments = ("paper-2-one-factor", "--workers", 2)
    with Server(tmp_path, *arguments, "--start-halted") as server:
        assert reasons() == {"halted"}
        wait_for(lambda: "--start-halted" in str(server.get("/audit")))
        server.post("/resume")
        assert reasons() == {None}

        # A save that cannot be written puts the store in the state that a full disk does.
        (server.data_dir / "store/dump.rdb").mkdir()
        with connect(Settings(data_dir=server.data_dir)) as redis:
            redis.config_set("save", "3600 1")
            redis.bgsave()
        wait_for(lambda: "Redis refuses writes" in problems(server))
        assert "no worker" not in problems(server)
        assert samples(server)["rfq_store_writable",] == 0
        refusal = problem(server.http.post("/halt", json={"reason": "no room"}), 503)
        assert "in every process of this server" in refusal["detail"]
        assert reasons() == {"halted"}
        server.children("valkey-server")[0].kill()
        server.process.kill()
    with Server(tmp_path, *arguments) as server:
        assert reasons() == {"halted"}
        assert server.health()["halt_all"]["reason"] == "no room"
