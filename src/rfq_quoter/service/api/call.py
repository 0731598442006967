"""One HTTP request, as every route sees it."""

import asyncio
import itertools
import re
import secrets
import time

from starlette.types import Receive, Scope

from rfq_quoter.service.api.access import Caller
from rfq_quoter.service.api.problems import ApiError

SAFE_REQUEST_ID = re.compile(rb"[!-~]{1,128}")
_PROCESS = secrets.token_hex(5).encode()
_serial = itertools.count(1)


class Call:
    __slots__ = (
        "caller",
        "desk",
        "header_id",
        "headers",
        "monte_carlo",
        "receive",
        "request_id",
        "started",
    )

    def __init__(self, scope: Scope, receive: Receive) -> None:
        self.started = time.perf_counter()
        self.receive = receive
        self.headers: dict[bytes, bytes] = dict(scope["headers"])
        given = self.headers.get(b"x-request-id")
        if given is None or not SAFE_REQUEST_ID.fullmatch(given):
            given = b"%b-%x" % (_PROCESS, next(_serial))
        self.header_id = given
        # The body's `request_id`. It may be any text, so it never goes into a header.
        self.request_id: str | None = None
        self.caller: Caller | None = None
        # The desk that answered, if this call was an RFQ.
        self.desk: str | None = None
        self.monte_carlo = False

    @property
    def id(self) -> str:
        """What the logs and problem documents call this request."""
        return self.request_id or self.header_id.decode()

    async def read_body(self, max_bytes: int, timeout_seconds: float) -> bytes:
        """The body, once its type and size have passed. Refusals come before it is read."""
        content_type = self.headers.get(b"content-type")
        if content_type is not None and content_type != b"application/json":
            _check_type(content_type)
        declared = self.headers.get(b"content-length", b"")
        if declared.isdigit() and int(declared) > max_bytes:
            raise _too_large(max_bytes)
        try:
            async with asyncio.timeout(timeout_seconds):
                parts = await self._receive_parts(max_bytes)
        except TimeoutError:
            detail = f"The body did not arrive within {timeout_seconds:g} seconds."
            raise ApiError(408, "body_timeout", detail, headers={"connection": "close"}) from None
        # Joining megabytes releases the GIL, which helps only off the event loop.
        body = b"".join(parts) if len(parts) < 16 else await asyncio.to_thread(b"".join, parts)
        if body and content_type is None:
            _check_type(b"")
        return body

    async def _receive_parts(self, max_bytes: int) -> list[bytes]:
        parts, size_bytes = [], 0
        while size_bytes <= max_bytes:
            message = await self.receive()
            if message["type"] != "http.request":
                raise ApiError(400, "disconnected", "The client left before it had sent the body.")
            part = message.get("body", b"")
            parts.append(part)
            size_bytes += len(part)
            if not message.get("more_body") and size_bytes <= max_bytes:
                return parts
        raise _too_large(max_bytes)


def _check_type(content_type: bytes) -> None:
    # A browser sends forms and plain text to any site without asking it first, but not JSON.
    if content_type.partition(b";")[0].strip().lower() != b"application/json":
        raise ApiError(
            415, "unsupported_media_type", "Send JSON, with `Content-Type: application/json`."
        )


def _too_large(max_bytes: int) -> ApiError:
    return ApiError(413, "body_too_large", f"The body is over this route's {max_bytes:,} bytes.")
