"""uvicorn's HTTP/1.1, with a bound on headers, and with offers of an upgrade declined properly.

A plain quote that arrives in one piece is answered here and now, as a task and its messages cost
more than the price does. Any other request, and any refusal, goes uvicorn's usual way.
"""

import secrets
import time
from typing import cast

import httptools
import structlog
from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from rfq_service.api.gateway import Gateway
from rfq_service.api.problems import MEDIA_TYPE, ApiError

MAX_HEAD_BYTES = 64 * 1024
# Closing while the client still sends would reset the connection, and lose the refusal.
LINGER_SECONDS = 1.0
_AT_ONCE = {path.encode(): path for path in ("/quote", "/quote/two-way", "/hedge")}

log = structlog.get_logger(__name__)


class _HeadTooLargeError(Exception):
    pass


class HttpProtocol(HttpToolsProtocol):
    # Received since the last head or piece of a body. The parser holds all of it in memory.
    _pending_bytes = 0
    _refused = False
    _heard_at = 0.0
    # The body so far of a quote that uvicorn has not been told of.
    _held: bytes | None = None

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        self._heard_at = self.loop.time()
        self._pending_bytes += len(data)
        try:
            while data:  # Each turn takes at least one request's head.
                try:
                    self.parser.feed_data(data)
                    break
                except httptools.HttpParserUpgrade as upgrade:
                    data = self._start_again_without_upgrade() + data[upgrade.args[0] :]
        except httptools.HttpParserError as error:
            if not isinstance(error.__context__, _HeadTooLargeError):
                self._refuse(ApiError(400, "invalid_http", "The request is not valid HTTP/1.1."))
                return
        if self._held is not None:
            self._release(self._held)
        if self._pending_bytes > MAX_HEAD_BYTES:
            detail = f"The request's address and headers are over {MAX_HEAD_BYTES:,} bytes."
            self._refuse(ApiError(431, "headers_too_large", detail))

    def on_headers_complete(self) -> None:
        if self._pending_bytes > MAX_HEAD_BYTES and len(self._head()) > MAX_HEAD_BYTES:
            raise _HeadTooLargeError
        self._pending_bytes = 0
        if self.url in _AT_ONCE and self._is_plain():
            self._held = b""
        else:
            self._release(b"")

    def on_body(self, body: bytes) -> None:
        self._pending_bytes = 0
        if self._held is None:
            super().on_body(body)
        else:
            self._held += body

    def on_message_complete(self) -> None:
        if self._held is not None:
            gateway = cast(Gateway, self.config.app)
            if answer := gateway.quote_at_once(
                cast(Scope, self.scope), _AT_ONCE[self.url], self._held
            ):
                self._held = None
                common = [b"%b: %b\r\n" % header for header in self.server_state.default_headers]
                self.transport.write(b"".join([STATUS_LINE[200], *common, answer]))
                self.server_state.total_requests += 1
                if self.timeout_keep_alive_task is None:
                    self._close_if_idle_for(self.timeout_keep_alive)
                return
            self._release(self._held)
        super().on_message_complete()

    def timeout_keep_alive_handler(self) -> None:
        """The timer is not set again for each quote, so it may ring early."""
        seconds_left = self._heard_at + self.timeout_keep_alive - self.loop.time()
        if seconds_left > 0 and not self.transport.is_closing():
            self._close_if_idle_for(seconds_left)
        else:
            super().timeout_keep_alive_handler()

    def _close_if_idle_for(self, seconds: float) -> None:
        self.timeout_keep_alive_task = self.loop.call_later(
            seconds, self.timeout_keep_alive_handler
        )

    def _is_plain(self) -> bool:
        """A POST on a connection that stays open, and that owes no other answer."""
        parser = self.parser
        return (
            parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and not (parser.should_upgrade() or self.expect_100_continue or self.flow.write_paused)
            and (self.cycle is None or self.cycle.response_complete)
            and time.monotonic() < self.deadline
        )

    def _release(self, body: bytes) -> None:
        self._held = None
        self._unset_keepalive_if_required()
        super().on_headers_complete()
        if body:
            super().on_body(body)

    def _should_upgrade(self) -> bool:
        """The parser skips the body of such a request. True keeps uvicorn from running it so."""
        return True

    def _start_again_without_upgrade(self) -> bytes:
        """The request's head, for a new parser to read as one that offers nothing."""
        if self.parser.get_method() == b"CONNECT":
            raise httptools.HttpParserError
        self.headers = [header for header in self.headers if header[0] != b"upgrade"]
        head = self._head()
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        return head

    def _head(self) -> bytes:
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (method, self.url, version), *map(b": ".join, self.headers)]
        return b"\r\n".join([*lines, b"", b""])

    def _refuse(self, problem: ApiError) -> None:
        self._refused = True
        request_id = secrets.token_hex(6)
        log.warning("request", request_id=request_id, status=problem.status, code=problem.code)
        # What could not be read may have been meant as the body of the request before it.
        self.pipeline.clear()
        if self.cycle is not None and not self.cycle.response_complete:
            self.cycle.disconnected = True
            self.cycle.message_event.set()
        body = problem.render(request_id)
        headers = f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\nconnection: close"
        self.transport.write(
            b"%b%b\r\n\r\n%b" % (STATUS_LINE[problem.status], headers.encode(), body)
        )
        self.loop.call_later(LINGER_SECONDS, self.transport.close)
