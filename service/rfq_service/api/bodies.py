"""Reads request bodies, within limits of type, size and time."""

import asyncio
import time

from rfq_service.api.call import Call
from rfq_service.api.problems import ApiError

_PARTS_JOINED_ON_THE_LOOP = 16


class BodyReader:
    """One sweep now and then finds the bodies that are late: a timer each costs a quote dearly."""

    def __init__(self, timeout_seconds: float) -> None:
        self._timeout_seconds = timeout_seconds
        # For each task that waits for a body, when its request arrived.
        self._waiting: dict[asyncio.Task[object] | None, float] = {}

    async def read(self, call: Call, max_bytes: int) -> bytes:
        """A wrong type or declared size is refused before any of the body is read."""
        content_type = call.headers.get(b"content-type")
        if content_type is not None and content_type != b"application/json":
            _check_type(content_type)
        declared = call.headers.get(b"content-length", b"")
        if declared.isdigit() and int(declared) > max_bytes:
            raise _too_large(max_bytes)
        task = asyncio.current_task()
        self._waiting[task] = call.started
        try:
            parts = await _receive(call, max_bytes)
        except asyncio.CancelledError:
            if task is None or task in self._waiting or task.uncancel():
                raise  # Not by the sweep, or not by it alone.
            detail = f"The body did not arrive within {self._timeout_seconds:g} seconds."
            raise ApiError(408, "body_timeout", detail, headers={"connection": "close"}) from None
        finally:
            self._waiting.pop(task, None)
        if len(parts) <= _PARTS_JOINED_ON_THE_LOOP:
            body = b"".join(parts)
        else:
            body = await asyncio.to_thread(b"".join, parts)  # A large join releases the GIL.
        if declared.isdigit() and len(body) != int(declared):
            detail = f"The body has {len(body):,} of its {int(declared):,} bytes."
            raise ApiError(400, "body_incomplete", detail)
        if body and content_type is None:
            _check_type(b"")
        return body

    def refuse_late_bodies(self) -> None:
        oldest = time.perf_counter() - self._timeout_seconds
        for task, started in list(self._waiting.items()):
            if task is not None and started < oldest:
                del self._waiting[task]
                task.cancel()


async def _receive(call: Call, max_bytes: int) -> list[bytes]:
    parts, size_bytes = [], 0
    while size_bytes <= max_bytes:
        message = await call.receive()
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
