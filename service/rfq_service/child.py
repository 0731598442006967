"""A child process that is started again when it dies."""

import subprocess
import time
from collections.abc import Callable

import structlog

FIRST_PAUSE_SECONDS = 0.1
MAX_PAUSE_SECONDS = 30.0
HEALTHY_SECONDS = 30.0

log = structlog.get_logger()


class Child:
    def __init__(self, name: str, spawn: Callable[[], "subprocess.Popen[bytes]"]) -> None:
        self.name = name
        self._spawn = spawn
        self._pause_seconds = FIRST_PAUSE_SECONDS
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        self.process = self._spawn()
        self._started_at = time.monotonic()
        self._restart_at = None

    def keep_alive(self) -> None:
        now = time.monotonic()
        if self._restart_at is not None:
            if now >= self._restart_at:
                self._start()
        elif (status := self.process.poll()) is not None:
            self._close_pipe()
            if now - self._started_at > HEALTHY_SECONDS:
                self._pause_seconds = FIRST_PAUSE_SECONDS
            log.error("process died and will be started again", process=self.name, status=status)
            self._restart_at = now + self._pause_seconds
            self._pause_seconds = min(2 * self._pause_seconds, MAX_PAUSE_SECONDS)

    def _close_pipe(self) -> None:
        if self.process.stdin:
            self.process.stdin.close()

    def stop(self, deadline: float, is_hurried: Callable[[], bool] = lambda: False) -> None:
        """Wait for a process that was told to terminate, and kill it at the monotonic deadline."""
        while self.process.poll() is None and time.monotonic() < deadline and not is_hurried():
            time.sleep(0.02)
        if self.process.poll() is None:
            log.warning("process killed: it did not stop in time", process=self.name)
            self.process.kill()
            self.process.wait()
        self._close_pipe()
