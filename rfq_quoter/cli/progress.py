"""Long work under a progress bar on standard error, which Ctrl-C stops at once."""

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from rfq_research.presentation.stages import Report

Result = TypeVar("Result")

INTERRUPTED = 130
_REFRESH_SECONDS = 0.1
_SECONDS_BETWEEN_LINES = 5.0


class _Status(event.Listener):  # type: ignore[misc]
    """How far the work is. It hears from numba too, since a first run spends long compiling."""

    def __init__(self) -> None:
        self.fraction, self._stage, self._compiling = 0.0, "starting", 0

    def report(self, fraction: float, stage: str) -> None:
        self.fraction, self._stage = fraction, stage

    @property
    def stage(self) -> str:
        return "compiling (first run only)" if self._compiling else self._stage

    def on_start(self, _: object) -> None:
        self._compiling += 1

    def on_end(self, _: object) -> None:
        self._compiling -= 1


def with_progress(work: Callable[[Report], Result]) -> Result:
    """`work` must write no file, for Ctrl-C ends the process without waiting for it.

    It runs on a thread of its own, because Python sees no signal inside a compiled loop, and one
    path of a nested simulation can take minutes.
    """
    status = _Status()
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work(status.report))
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=run, daemon=True)
    try:
        with event.install_listener("numba:compile", status):
            worker.start()
            console = Console(stderr=True)
            if console.is_interactive:
                _draw_bar(console, worker, status)
            else:
                _write_lines(worker, status)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)
    return outcome.result()


def _draw_bar(console: Console, worker: threading.Thread, status: _Status) -> None:
    stage = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(30), TaskProgressColumn(), TimeElapsedColumn(), stage)
    with Progress(*columns, console=console, transient=True, auto_refresh=False) as bar:
        task = bar.add_task(status.stage, total=1.0)
        while worker.is_alive():
            # A finished task's clock would stop.
            done = min(status.fraction, 0.99)
            bar.update(task, completed=done, description=status.stage, refresh=True)
            worker.join(_REFRESH_SECONDS)


def _write_lines(worker: threading.Thread, status: _Status) -> None:
    """For a log, where a bar cannot be drawn over itself."""
    shown, due = "", 0.0
    while True:
        worker.join(_REFRESH_SECONDS)
        finished = not worker.is_alive()
        line = f"{status.fraction:4.0%} {status.stage}"
        if line != shown and (status.fraction == 1 if finished else time.monotonic() >= due):
            print(line, file=sys.stderr, flush=True)
            shown, due = line, time.monotonic() + _SECONDS_BETWEEN_LINES
        if finished:
            return
