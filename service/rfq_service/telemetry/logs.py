"""Structured logs on standard error, from structlog and from the standard library alike."""

import contextlib
import logging
import logging.handlers
import queue
import sys
from collections.abc import Iterator

import structlog
from structlog.typing import Processor

MAX_WAITING_LINES = 10_000


def configure_logging(level: str = "info", log_format: str = "auto") -> None:
    """Safe to call again: the last call wins."""
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *shared,
            structlog.processors.format_exc_info,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    handler = _StandardError()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[*shared, structlog.processors.format_exc_info],
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _renderer(log_format),
            ],
        )
    )
    root = logging.getLogger()
    root.handlers = [old for old in root.handlers if not isinstance(old, _StandardError)]
    root.addHandler(handler)
    root.setLevel(level.upper())


@contextlib.contextmanager
def logging_in_background() -> Iterator[None]:
    """Write logs from a thread, so that a slow reader of standard error delays no quote."""
    root = logging.getLogger()
    direct = next((each for each in root.handlers if isinstance(each, _StandardError)), None)
    if direct is None:
        yield
        return
    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    queued = _DroppingHandler(lines)
    queued.setFormatter(direct.formatter)
    listener = logging.handlers.QueueListener(lines, _StandardError())
    listener.start()
    root.removeHandler(direct)
    root.addHandler(queued)
    try:
        yield
    finally:
        root.removeHandler(queued)
        root.addHandler(direct)
        listener.stop()


def _renderer(log_format: str) -> Processor:
    terminal = sys.stderr.isatty()
    if log_format == "json" or (log_format == "auto" and not terminal):
        return structlog.processors.JSONRenderer()
    # Values are shown by repr, so a line break in a user's text cannot forge a line.
    return structlog.dev.ConsoleRenderer(
        colors=terminal, repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
    )


class _StandardError(logging.Handler):
    """Looks sys.stderr up for each line, as progress bars replace it while they run."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except Exception:
            self.handleError(record)


class _DroppingHandler(logging.handlers.QueueHandler):
    def __init__(self, lines: "queue.SimpleQueue[logging.LogRecord]") -> None:
        super().__init__(lines)
        self._lines = lines
        self._dropped = 0

    def enqueue(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= MAX_WAITING_LINES:
            self._dropped += 1
            return
        if self._dropped:
            notice = f"{self._dropped} log lines were dropped: standard error is read too slowly"
            self._dropped = 0
            warning = logging.LogRecord(__name__, logging.WARNING, "", 0, notice, None, None)
            self._lines.put(self.prepare(warning))
        self._lines.put(record)
