"""Monte-Carlo estimates off the event loop, with a bound on threads, waiting requests and time."""

import asyncio
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

from rfq_service.settings.http import HttpSettings
from rfq_solver.quoting.eta_run import EtaRun
from rfq_solver.quoting.quote import Eta

FallbackReason = Literal["pool_full", "too_few_paths"]

SLICE_SECONDS = 0.005
# How long past the deadline a last slice is waited for.
GRACE_SECONDS = 0.005
NICENESS = 10


class EtaPool:
    def __init__(self, settings: HttpSettings) -> None:
        self._executor = ThreadPoolExecutor(settings.eta_threads, "eta", _give_way_to_quotes)
        self._free_threads = asyncio.Semaphore(settings.eta_threads)
        self._capacity = settings.eta_threads + settings.eta_queue
        self._min_paths = settings.eta_min_paths
        self._jobs: set[_Job] = set()

    @property
    def requests(self) -> int:
        """Those that run or wait."""
        return len(self._jobs)

    async def estimate(
        self, starts: Sequence[Callable[[], EtaRun]], paths: int, deadline: float
    ) -> list[Eta | FallbackReason]:
        """For each run, its estimate or why there is none. `deadline` is by `perf_counter`."""
        if paths < self._min_paths:
            return ["too_few_paths"] * len(starts)
        if self.requests >= self._capacity:
            return ["pool_full"] * len(starts)
        job = _Job(starts, paths, self._min_paths, deadline)
        self._jobs.add(job)
        try:
            if not await self._take_thread(deadline):
                return ["pool_full"] * len(starts)
            future = asyncio.get_running_loop().run_in_executor(self._executor, job.run)
            future.add_done_callback(lambda _: self._free_threads.release())
            await asyncio.wait([future], timeout=deadline + GRACE_SECONDS - time.perf_counter())
        finally:
            self._jobs.discard(job)
        if future.done():
            future.result()
        return [eta or "too_few_paths" for eta in job.estimates]

    async def _take_thread(self, deadline: float) -> bool:
        """Requests wait here and not in the executor, so one whose time is up frees its place."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(deadline - time.perf_counter()):
                return await self._free_threads.acquire()
        return False

    def cut_short(self) -> None:
        """Bring every deadline forward to now."""
        for job in tuple(self._jobs):
            job.deadline = 0.0

    def close(self) -> None:
        self.cut_short()
        self._executor.shutdown()


class _Job:
    """The runs of one request. The event loop may read `estimates` at any moment."""

    def __init__(
        self, starts: Sequence[Callable[[], EtaRun]], paths: int, min_paths: int, deadline: float
    ) -> None:
        self.deadline = deadline
        self.estimates: list[Eta | None] = [None] * len(starts)
        self._starts = starts
        self._paths = paths
        self._min_paths = min_paths
        # Until one has been timed, a path is taken to fill a slice.
        self._seconds_per_path = SLICE_SECONDS

    def run(self) -> None:
        runs: list[EtaRun] = []
        target = self._min_paths
        # Each round takes every run to twice the paths, so RFQs share a short budget evenly.
        while self._seconds_left() > 0:
            for position, start in enumerate(self._starts):
                if position == len(runs):
                    runs.append(start())
                run = runs[position]
                self._advance(run, target)
                if run.paths >= self._min_paths:
                    self.estimates[position] = run.estimate()
                if self._seconds_left() <= 0:
                    return
            if target == self._paths:
                return
            target = min(self._paths, max(2 * target, self._paths_in(SLICE_SECONDS / len(runs))))

    def _advance(self, run: EtaRun, target: int) -> None:
        while run.paths < target and (seconds_left := self._seconds_left()) > 0:
            paths = min(target - run.paths, self._paths_in(min(SLICE_SECONDS, seconds_left)))
            before = time.perf_counter()
            run.advance(paths)
            self._seconds_per_path = max(time.perf_counter() - before, 1e-6) / paths

    def _paths_in(self, seconds: float) -> int:
        return max(1, int(seconds / self._seconds_per_path))

    def _seconds_left(self) -> float:
        return self.deadline - time.perf_counter()


def _give_way_to_quotes() -> None:
    """On Linux a thread has a priority of its own. Elsewhere this would slow the whole process."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            thread = threading.get_native_id()
            niceness = os.getpriority(os.PRIO_PROCESS, thread) + NICENESS
            os.setpriority(os.PRIO_PROCESS, thread, niceness)
