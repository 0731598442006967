"""`rfq serve` on its own, with the embedded store."""

import json
import socket
import stat
from contextlib import ExitStack, closing

import pytest

from rfq_service.control import Control
from rfq_service.settings import Settings
from rfq_service.store.connection import embedded_socket_path
from rfq_service.store.embedded import reachable_store
from tests.faults.load import Load, quote_load
from tests.faults.processes import Command, Server, have_ended
from tests.support.redis import RedisServer, wait_for
from tests.support.server import RFQ
from tests.support.store import small_desk

BOND2 = {"asset": "BOND2"}


@pytest.fixture
def desk_file(tmp_path):
    (tmp_path / "desk.json").write_bytes(small_desk().to_json())
    return tmp_path / "desk.json"


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(Server(*arguments))


def refuses_connections(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


def test_sigterm_drains_requests_and_leaves_no_process(start, tmp_path, desk_file):
    server = start(tmp_path, desk_file, "--workers", 2)
    children = server.children()
    assert len(server.children("role http")) == 2
    load = Load(server.port)
    load.start()
    wait_for(lambda: len(load.answers) > 10)
    body = json.dumps(RFQ).encode()
    head = (
        "POST /quote HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        f"Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as in_flight:
        in_flight.sendall(head.encode())
        assert b"100 Continue" in in_flight.recv(1000)
        server.process.terminate()
        wait_for(lambda: refuses_connections(server.port))
        in_flight.sendall(body)
        with in_flight.makefile("rb") as reply:
            assert json.loads(reply.read().partition(b"\r\n\r\n")[2])["status"] == "quoted"
    assert server.process.wait(30) == 0
    assert have_ended(children)
    load.join()
    assert isinstance(load.failure, ConnectionError), "turned away, never given a bad answer"
    assert '"error"' not in server.log()
    settings = Settings(data_dir=server.data_dir)
    with reachable_store(settings), closing(Control(settings)) as control:
        assert [model.status for model in control.models()] == ["live"]


def test_after_kill_9_it_starts_on_the_same_data_and_solves_only_a_changed_file(
    start, tmp_path, desk_file
):
    server = start(tmp_path / ("a directory too long for a socket é " * 3), desk_file)
    data_dir = server.data_dir
    version = server.quote()["model_version"]
    server.post("/halt", BOND2)
    children = server.children()
    load = Load(server.port)
    load.start()
    wait_for(lambda: load.answers)
    server.process.kill()
    server.process.wait()
    load.done.set()

    server.start()
    wait_for(lambda: have_ended(children))
    assert server.await_ready().quote()["model_version"] == version
    assert server.quote(asset="BOND2")["reason"] == "halted"
    with closing(Control(Settings(data_dir=data_dir))) as control:
        assert len(control.jobs()) == 1
    server.process.terminate()
    assert server.process.wait(30) == 0
    assert not embedded_socket_path(data_dir).parent.exists()

    desk_file.write_bytes(small_desk(aversion=1e-6).to_json())
    server.start()
    assert server.await_ready().quote()["model_version"] != version


def test_with_no_desk_it_serves_the_example_privately_and_replaces_dead_children(start, tmp_path):
    server = start(tmp_path)
    assert server.quote()["desk"] == "paper-30"
    (store,) = server.children("valkey")
    assert store.net_connections("inet") == []
    path = embedded_socket_path(server.data_dir)
    assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]

    with closing(Command(tmp_path, "serve", "--port", 0, "--data-dir", server.data_dir)) as second:
        assert second.process.wait(60) == 2
    assert "in use by another rfq process" in second.log()

    with quote_load([server]):
        for child in (store, *server.children("role worker")):
            child.kill()
        wait_for(lambda: server.log().count("worker started") == 2, 60)
        assert server.await_job(server.recompute())["status"] == "succeeded"
    (http,) = server.children("role http")
    http.kill()
    wait_for(lambda: have_ended([http]))
    assert server.await_ready().quote()["status"] == "quoted"


def test_a_bad_start_names_its_cause(tmp_path):
    (tmp_path / "file").touch()
    with RedisServer(tmp_path / "redis", config={"requirepass": "right"}) as redis:
        wrong = redis.url.replace("//", "//:hunter2@")
        cases = {
            "missing.toml": ("serve", "missing.toml"),
            "choose another --port": ("serve", "--port", redis.port),
            "--data-dir file": ("serve", "--port", 0, "--data-dir", "file"),
            "Redis refused this user": ("serve", "--port", 0, "--redis-url", wrong),
            "give --redis-url": ("worker",),
        }
        for told, arguments in cases.items():
            with closing(Command(tmp_path, *arguments)) as command:
                assert command.process.wait(60) == 2
            assert told in command.log()
            assert "Traceback" not in command.log()
            assert "hunter2" not in command.log()
