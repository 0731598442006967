"""A thread that repeats one step until told to stop, and outlives any failure of that step."""

import threading
from collections.abc import Callable

import structlog

from rfq_service.store.errors import StoreUnavailableError, store_errors

log = structlog.get_logger()


class Repeater:
    def __init__(self, name: str, step: Callable[[], object], interval_seconds: float) -> None:
        self._step = step
        self._interval_seconds = interval_seconds
        self._woken = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self, wait_seconds: float = 1.0) -> None:
        """A step that is stuck on a silent Redis is not waited for."""
        self._stopping = True
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join(wait_seconds)

    def _run(self) -> None:
        last_failure = None
        while not self._stopping:
            try:
                with store_errors():
                    self._step()
                last_failure = None
            except Exception as error:
                # One line for each kind of failure, not one for each turn.
                if type(error) is not last_failure and not self._stopping:
                    unexpected = not isinstance(error, StoreUnavailableError)
                    task = self._thread.name
                    log.warning("task failed", task=task, error=str(error), exc_info=unexpected)
                last_failure = type(error)
            self._woken.wait(self._interval_seconds)
            self._woken.clear()
