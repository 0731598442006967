"""The two clients. They differ only in how they wait; `operations` says what they send."""

import asyncio
import ssl
import time
from collections.abc import Callable, Coroutine, Iterator
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

import httpx

from rfq_quoter.client import operations
from rfq_quoter.client.answers import Job
from rfq_quoter.client.errors import NoAnswerError
from rfq_quoter.client.operations import HasDesk
from rfq_quoter.client.wire import (
    Call,
    Result,
    answer_to,
    connection_options,
    network_errors,
    request_for,
)

DEFAULT_URL = "http://127.0.0.1:8000"
_FIRST_POLL_SECONDS = 0.05
_POLL_SECONDS = 0.2

Arguments = ParamSpec("Arguments")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


def _blocking(
    operation: Callable[Concatenate[HasDesk, Arguments], Call[Result]],
) -> Callable[Concatenate["Client", Arguments], Result]:
    def method(self: "Client", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        call = operation(self, *args, **kwargs)
        request = request_for(call, self._http)
        with network_errors(request):
            return answer_to(call, self._http.send(request))

    return wraps(operation)(method)


def _awaitable(
    operation: Callable[Concatenate[HasDesk, Arguments], Call[Result]],
) -> Callable[Concatenate["AsyncClient", Arguments], Coroutine[Any, Any, Result]]:
    async def method(
        self: "AsyncClient", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        call = operation(self, *args, **kwargs)
        request = request_for(call, self._http)
        with network_errors(request):
            return answer_to(call, await self._http.send(request))

    return wraps(operation)(method)


def _pauses(timeout_seconds: float) -> Iterator[float]:
    """How long to sleep before each look at a job, until the time is up."""
    deadline, pause = time.monotonic() + timeout_seconds, _FIRST_POLL_SECONDS
    yield 0
    while (left := deadline - time.monotonic()) > 0:
        yield min(left, pause)
        pause = min(1.2 * pause, _POLL_SECONDS)


def _unfinished(job_id: str, timeout_seconds: float) -> NoAnswerError:
    return NoAnswerError(f"job {job_id} has not finished after {timeout_seconds:g} s")


class _Connection(Generic[Http]):
    _http_class: type[Http]

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        desk: str | None = None,
        timeout_seconds: float = 5.0,
        ssl_context: ssl.SSLContext | None = None,
    ) -> None:
        self.desk = desk
        self._http: Http = self._http_class(
            timeout=timeout_seconds, verify=ssl_context or True, **connection_options(url, api_key)
        )


class Client(_Connection[httpx.Client]):
    """A service at `url`, over connections that are kept open. Threads may share one client.

    `desk` is used by every call that names none. No call is tried twice: a late quote is useless.
    """

    _http_class = httpx.Client

    quote = _blocking(operations.quote)
    two_way = _blocking(operations.two_way)
    batch = _blocking(operations.batch)
    portfolio = _blocking(operations.portfolio)
    hedge = _blocking(operations.hedge)
    report_outcome = _blocking(operations.report_outcome)
    journaled = _blocking(operations.journaled)
    recent_quotes = _blocking(operations.recent_quotes)
    update_market = _blocking(operations.update_market)
    seed_closes = _blocking(operations.seed_closes)
    change_assets = _blocking(operations.change_assets)
    health = _blocking(operations.health)
    spec = _blocking(operations.spec)
    diff = _blocking(operations.diff)
    recompute = _blocking(operations.recompute)
    job = _blocking(operations.job)
    models = _blocking(operations.models)
    activate = _blocking(operations.activate)
    halt = _blocking(operations.halt)
    resume = _blocking(operations.resume)

    def wait_for_job(self, job_id: str, *, timeout_seconds: float = 600.0) -> Job:
        """The job once it has finished, well or badly: read its `status`."""
        for pause in _pauses(timeout_seconds):
            time.sleep(pause)
            if (job := self.job(job_id)).finished:
                return job
        raise _unfinished(job_id, timeout_seconds)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()


class AsyncClient(_Connection[httpx.AsyncClient]):
    """`Client` for asyncio: the same calls, awaited."""

    _http_class = httpx.AsyncClient

    quote = _awaitable(operations.quote)
    two_way = _awaitable(operations.two_way)
    batch = _awaitable(operations.batch)
    portfolio = _awaitable(operations.portfolio)
    hedge = _awaitable(operations.hedge)
    report_outcome = _awaitable(operations.report_outcome)
    journaled = _awaitable(operations.journaled)
    recent_quotes = _awaitable(operations.recent_quotes)
    update_market = _awaitable(operations.update_market)
    seed_closes = _awaitable(operations.seed_closes)
    change_assets = _awaitable(operations.change_assets)
    health = _awaitable(operations.health)
    spec = _awaitable(operations.spec)
    diff = _awaitable(operations.diff)
    recompute = _awaitable(operations.recompute)
    job = _awaitable(operations.job)
    models = _awaitable(operations.models)
    activate = _awaitable(operations.activate)
    halt = _awaitable(operations.halt)
    resume = _awaitable(operations.resume)

    async def wait_for_job(self, job_id: str, *, timeout_seconds: float = 600.0) -> Job:
        """The job once it has finished, well or badly: read its `status`."""
        for pause in _pauses(timeout_seconds):
            await asyncio.sleep(pause)
            if (job := await self.job(job_id)).finished:
                return job
        raise _unfinished(job_id, timeout_seconds)

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *failure: object) -> None:
        await self.close()
