"""A request that is not fully understood changes nothing, whichever client sends it."""

import http.client
import json
import shutil
import socket
import subprocess

import pytest

from rfq_service.api.protocol import MAX_HEAD_BYTES
from tests.support.api import deployed, problem
from tests.support.redis import require_program
from tests.support.server import RFQ
from tests.support.store import small_desk

UPGRADE = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
HEAD = b"POST /resume HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
BODY = b'{"desk": "a"}'
JAVA = """
import java.net.URI;
import java.net.http.*;

class Post {
    public static void main(String[] given) throws Exception {
        var client = HttpClient.newHttpClient();
        for (int at = 0; at < given.length; at += 2) {
            var request = HttpRequest.newBuilder(URI.create(given[at]))
                .header("Content-Type", "application/json")
                .POST(HttpRequest.BodyPublishers.ofString(given[at + 1])).build();
            System.out.println(client.send(request, HttpResponse.BodyHandlers.ofString()).body());
        }
    }
}
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("http"), small_desk("a"), small_desk("b")) as deployment:
        yield deployment.replica()


@pytest.fixture
def server(running):
    running.post("/halt")
    return running


def halted(server):
    return [desk["name"] for desk in server.get("/desks")["desks"] if desk["halts"]]


def exchange(server, *pieces, hang_up=False):
    with socket.create_connection(("127.0.0.1", server.port), timeout=10) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
        if hang_up:
            connection.shutdown(socket.SHUT_WR)
        return connection.recv(65536)


def test_curl_with_http2(server):
    command = [require_program("curl"), "-s", "--noproxy", "*", "--http2", "--json", BODY]
    subprocess.run([*command, f"{server.url}/resume"], check=True, capture_output=True)
    assert halted(server) == ["b"]


@pytest.mark.skipif(not shutil.which("javac"), reason="needs a Java development kit")
def test_javas_default_client(server, tmp_path):
    (tmp_path / "Post.java").write_text(JAVA)
    calls = [f"{server.url}/resume", BODY, f"{server.url}/quote", json.dumps(RFQ | {"desk": "a"})]
    printed = subprocess.check_output(["java", tmp_path / "Post.java", *calls])
    assert json.loads(printed.splitlines()[1])["status"] == "quoted"
    assert halted(server) == ["b"]


@pytest.mark.parametrize(
    "framed",
    [
        b"Content-Length: 13\r\n\r\n" + BODY,
        b"Transfer-Encoding: chunked\r\n\r\nd\r\n" + BODY + b"\r\n0\r\n\r\n",
    ],
)
@pytest.mark.parametrize("step", [1, 1000])
def test_an_offer_to_upgrade_keeps_its_body(server, framed, step):
    request = HEAD + UPGRADE + framed
    pieces = (request[at : at + step] for at in range(0, len(request), step))
    assert exchange(server, *pieces).startswith(b"HTTP/1.1 200")
    assert halted(server) == ["b"]


@pytest.mark.parametrize("offer", [b"", UPGRADE])
@pytest.mark.parametrize(
    "rest", [b"Content-Length: 13\r\n\r\n", b"Transfer-Encoding: chunked\r\n\r\n", b"\r\n" + BODY]
)
def test_a_body_that_is_short_or_undeclared_is_not_empty(server, offer, rest):
    assert not exchange(server, HEAD + offer + rest, hang_up=True).startswith(b"HTTP/1.1 200")
    assert halted(server) == ["a", "b"]


@pytest.mark.parametrize(
    "start",
    [HEAD + b"X: ", b"POST /", HEAD + b"Transfer-Encoding: chunked\r\n\r\n0\r\nTrailer: "],
    ids=["header", "address", "trailer"],
)
def test_an_endless_head_is_refused_before_it_ends(server, start):
    assert exchange(server, start, b"x" * 1_000_000).startswith(b"HTTP/1.1 431")
    assert halted(server) == ["a", "b"]


def test_a_quote_in_one_piece_is_answered_as_any_other_and_in_its_turn(server):
    def request(address=b"/quote", **changes):
        body = json.dumps(RFQ | {"desk": "a"} | changes).encode()
        return HEAD.replace(b"/resume", address) + b"Content-Length: %d\r\n\r\n%b" % (
            len(body),
            body,
        )

    def read(stream):
        status = stream.readline().split()[1]
        headers = http.client.parse_headers(stream)
        answer = json.loads(stream.read(int(headers["content-length"])))
        return status, sorted(headers), answer | {"quote_id": None, "valid_until": None}

    server.post("/resume")
    requests = [request(), request(b"/quote?trace=1"), request(size=-1), request(size=7)]
    with socket.create_connection(("127.0.0.1", server.port), timeout=10) as connection:
        connection.sendall(b"".join(requests))
        with connection.makefile("rb") as stream:
            at_once, usual, refused, last = (read(stream) for _ in requests)
            assert at_once == usual
            assert (usual[0], refused[0], last[2]["size"]) == (b"200", b"422", 7)
            server.post("/halt")
            connection.sendall(request())
            assert read(stream)[2]["reason"] == "halted"
            connection.sendall(request().replace(b"localhost", b"elsewhere"))
            assert read(stream)[0] == b"403"


def test_the_limit_on_headers_is_the_stated_one(server):
    def send(size):
        return server.http.get("/health/live", headers={"x": "x" * size})

    assert send(MAX_HEAD_BYTES - 1000).status_code == 200
    assert problem(send(MAX_HEAD_BYTES), 431)["code"] == "headers_too_large"


def test_desk_and_asset_are_honoured_in_the_query(server):
    server.post("/resume?desk=a")
    assert halted(server) == ["b"]
    (halt,) = server.post("/halt?desk=a&asset=BOND2", {"reason": "news"})["halts"]
    assert (halt["desk"], halt["asset"], halt["reason"]) == ("a", "BOND2", "news")
    assert server.post("/resume?asset=BOND2", {"desk": "a"})["halts"] == []


@pytest.mark.parametrize(
    ("method", "address", "body"),
    [
        ("POST", "/resume?dsek=a", None),
        ("POST", "/resume?a", None),
        ("POST", "/resume?desk=", None),
        ("POST", "/resume?desk=a&desk=b", None),
        ("POST", "/resume?desk=a", {"desk": "b"}),
        ("POST", "/recompute?desk=a", None),
        ("POST", "/quote?tier=gold", RFQ | {"desk": "a"}),
        ("DELETE", "/desks/a?asset=BOND1", None),
        ("DELETE", "/desks/a", {"asset": "BOND1"}),
    ],
)
def test_any_other_query_changes_nothing(server, method, address, body):
    before = server.get("/audit")
    problem(server.http.request(method, address, json=body), 422)
    assert server.get("/audit") == before
