"""Threads for calls that block, with a bound on how many may wait."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar

from rfq_service.api.problems import unavailable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class BlockingCalls:
    def __init__(self, name: str, threads: int, max_waiting: int) -> None:
        self._name = name
        self._executor = ThreadPoolExecutor(threads, name)
        self._capacity = threads + max_waiting
        self._unfinished: set[object] = set()

    async def __call__(
        self,
        function: Callable[Arguments, Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Result:
        if len(self._unfinished) >= self._capacity:
            raise unavailable("busy", f"Too many {self._name} are waiting. Try again shortly.")
        call = partial(function, *args, **kwargs)
        future = self._executor.submit(contextvars.copy_context().run, call)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return await asyncio.wrap_future(future)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
