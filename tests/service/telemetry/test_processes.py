"""Metrics and logs of a real `rfq serve` with two HTTP processes."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest

from tests.support.api import KEYS, SECRETS, bearer, samples
from tests.support.redis import require_program, wait_for
from tests.support.server import RFQ, ServeProcess
from tests.support.store import small_desk

QUOTED = ("rfq_quotes_total", "small", "", "quoted")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    directory = tmp_path_factory.mktemp("processes")
    (desk := directory / "desk.json").write_bytes(small_desk().to_json())
    env = {"RFQ_API_KEYS": KEYS, "RFQ_LOG_LEVEL": "debug"}
    with ServeProcess(directory, desk, "--workers", 2, env=env, key=SECRETS["admin"]) as server:
        yield server


@pytest.fixture
def clients(server):
    """A connection to each process, by replica id."""
    found = {}
    with ExitStack() as stack:

        def connect():
            client = httpx.Client(base_url=server.url, headers=bearer("admin"), trust_env=False)
            stack.callback(client.close)
            found.setdefault(client.get("/health").json()["id"], client)
            return len(found) == 2

        wait_for(connect, 60)
        yield found


def test_logs_are_json_with_the_request_id_and_never_a_key(server):
    server.quote(request_id="from the\nbody")
    refused = server.http.post("/quote", json={}, headers={"x-request-id": "from-the-header"})
    assert refused.headers["x-request-id"] == "from-the-header"
    wrong = SECRETS["read"] + "-mistyped"
    server.http.get(f"/health?key={SECRETS['quote']}", headers={"x-api-key": wrong})
    generated = server.http.post("/resume").headers["x-request-id"]
    wait_for(lambda: '"route": "/resume"' in server.log())
    lines = [json.loads(line) for line in server.log().splitlines()]
    requests = {line["request_id"]: line for line in lines if line["event"] == "request"}
    assert requests["from the\nbody"]["status"] == 200
    assert requests["from-the-header"]["code"] == "invalid_request"
    assert (requests[generated]["level"], requests[generated]["caller"]) == ("info", "admin-user")
    assert not any(secret in server.log() for secret in SECRETS.values())


def test_prometheus_accepts_the_metrics(server):
    command = [require_program("promtool"), "check", "metrics"]
    text = server.http.get("/metrics").text
    checked = subprocess.run(command, input=text, text=True, capture_output=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_each_process_reports_the_sum_even_after_one_is_killed(server, clients):
    before = samples(server)[QUOTED]
    for client, count in zip(clients.values(), (3, 5), strict=True):
        for _ in range(count):
            client.post("/quote", json=RFQ).raise_for_status()
    for client in clients.values():
        assert f'reason="",status="quoted"}} {before + 8}' in client.get("/metrics").text

    survivor = server.get("/health")
    os.kill(
        next(r["pid"] for r in survivor["replicas"] if r["id"] != survivor["id"]), signal.SIGKILL
    )
    after = samples(server)
    assert after[QUOTED] == before + 8
    assert after["rfq_request_duration_seconds_count", "false", "/quote", "200"] == before + 8


def test_replay_reads_the_embedded_store_after_the_server_has_stopped(server):
    quote = server.quote()
    server.stop()
    command = ["replay", quote["quote_id"], "--json", "--data-dir", server.data_dir]
    done = subprocess.run([sys.executable, "-m", "rfq_quoter", *command], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["price"] == quote["price"]
