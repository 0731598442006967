"""What `rfq serve` runs in each Python child: `http SOCKET_FD HALT_FILE`, or `worker`."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import structlog

from rfq_service.settings import Settings
from rfq_service.telemetry.logs import configure_logging

STARTUP_FAILED = 3
SHUTDOWN_MARGIN_SECONDS = 5.0
# On a shared machine, quotes come before solves.
WORKER_NICENESS = 5

log = structlog.get_logger(__package__)


def _end_with_parent(grace_seconds: float) -> None:
    """The parent holds the other end of standard input, which closes however the parent dies."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(grace_seconds)
    os._exit(1)


def _serve_http(settings: Settings, listener: socket.socket, halt_file: Path) -> None:
    import uvicorn

    from rfq_service.api.app import create_app
    from rfq_service.api.protocol import HttpProtocol
    from rfq_service.telemetry.compiling import announce_compiling

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                log.info("listening", url=url_of(listener), pid=os.getpid())

    announce_compiling()
    logging.getLogger("uvicorn.error").setLevel(logging.WARNING)
    config = uvicorn.Config(
        create_app(settings, halt_file),
        loop="uvloop",
        http=HttpProtocol,
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        # Longer than a client or proxy keeps an idle connection, so that it is the one to close it.
        timeout_keep_alive=620,
        timeout_graceful_shutdown=max(1, round(settings.drain_seconds)),
    )
    server = Server(config)
    server.run([listener])
    if not server.started:
        sys.exit(STARTUP_FAILED)


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def main(role: str, *arguments: str) -> None:
    settings = Settings()
    configure_logging(settings.log_level, settings.log_format)
    grace = SHUTDOWN_MARGIN_SECONDS + (settings.drain_seconds if role == "http" else 0)
    threading.Thread(target=_end_with_parent, args=(grace,), daemon=True).start()
    if role == "http":
        listener = socket.socket(fileno=int(arguments[0]))
        listener.set_inheritable(False)
        _serve_http(settings, listener, Path(arguments[1]))
    else:
        from rfq_service.worker.process import run_worker

        os.nice(WORKER_NICENESS)
        run_worker(settings)


if __name__ == "__main__":
    main(*sys.argv[1:])
