"""The client behind a proxy that speaks TLS, adds a prefix, and answers for itself."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme

from rfq_quoter.client import Client, ClientError, NoAnswerError, ServiceError

STATUSES = {"/rfq/health": 502, "/rfq/jobs/a%2Fb": 200}


class Proxy(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(STATUSES.get(self.path, 404))
        self.end_headers()
        self.wfile.write(b"<html>Please sign in</html>")


@pytest.fixture
def proxy():
    authority = trustme.CA()
    serving, trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").configure_cert(serving)
    authority.configure_trust(trusting)
    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.socket = serving.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield f"https://127.0.0.1:{server.server_port}/rfq", trusting
        server.shutdown()


def test_what_is_not_the_services_answer_is_a_clear_error(proxy):
    url, trusting = proxy
    with Client(url, ssl_context=trusting) as client:
        with pytest.raises(ServiceError, match=r"Bad Gateway \(HTTP 502\)") as refusal:
            client.health()
        assert refusal.value.code is None
        with pytest.raises(ClientError, match="not an rfq-quoter service's"):
            client.job("a/b")


def test_an_unknown_authority_is_refused(proxy):
    with Client(proxy[0]) as client, pytest.raises(NoAnswerError, match="CERTIFICATE_VERIFY"):
        client.health()
