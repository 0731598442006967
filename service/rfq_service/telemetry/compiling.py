"""Tells the log why a first start is slow."""

import structlog
from numba.core import event

log = structlog.get_logger(__name__)


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._announced = False

    def on_start(self, _: event.Event) -> None:
        if not self._announced:
            self._announced = True
            log.info("compiling the solver: this can take a minute, and is cached for later starts")

    def on_end(self, _: event.Event) -> None:
        pass


def announce_compiling() -> None:
    """Logs once, and only if a kernel is compiled rather than loaded from numba's cache."""
    event.register("numba:compile", _Announcer())
