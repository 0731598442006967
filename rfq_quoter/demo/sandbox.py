"""A service of the demo's own, whose clock the demo sets. It leaves nothing behind."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from rfq_quoter import Desk
from rfq_quoter.client import Client, NoAnswerError
from rfq_quoter.demo.play import MODEL_WAIT_SECONDS
from rfq_service.clock import Clock
from rfq_solver.errors import RfqQuoterError

_POLL_SECONDS = 0.1
_STOP_SECONDS = 30


class Sandbox(NamedTuple):
    url: str
    client: Client
    clock: Clock


@contextmanager
def sandbox(desk: Desk) -> Iterator[Sandbox]:
    with tempfile.TemporaryDirectory(prefix="rfq-demo-") as name:
        folder = Path(name)
        (folder / "desk.json").write_bytes(desk.to_json())
        clock = Clock(folder / "clock")
        clock.run_ahead_to(time.time())
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        url = f"http://127.0.0.1:{port}"
        flags = ["--port", str(port), "--data-dir", "data", "--clock-file", str(folder / "clock")]
        with (folder / "log").open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "rfq_quoter", "serve", "desk.json", *flags],
                cwd=folder,
                # The user's settings may name a Redis that is in production.
                env={k: v for k, v in os.environ.items() if not k.upper().startswith("RFQ_")},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        # Otherwise SIGTERM would leave the service running.
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with Client(url, timeout_seconds=30) as client:
                _await_ready(client, process, folder / "log")
                yield Sandbox(url, client, clock)
        finally:
            signal.signal(signal.SIGTERM, usual)
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            process.kill()
            process.wait()


def _await_ready(client: Client, process: "subprocess.Popen[bytes]", log: Path) -> None:
    deadline = time.monotonic() + MODEL_WAIT_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(NoAnswerError):
            if client.health().ready:
                return
        time.sleep(_POLL_SECONDS)
    said = log.read_text("utf-8", errors="replace").strip().rpartition("\n")[2]
    raise RfqQuoterError(f"the demo's service did not start: {said}")
