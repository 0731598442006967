"""Builds the image's files, then starts each deployment from them, on loopback, up to a quote."""

import json
import os
import shutil
import socket
import stat
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import IO, Any

import stacks
from image import Image

PROJECT = Path(__file__).resolve().parents[2]
READY_SECONDS = 120
STOP_SECONDS = 40
RFQ = {"asset": "BOND1", "side": "bid", "size": 12500, "inventory": {"BOND1": 40000}, "mid": 100}


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise SystemExit(f"error: {otherwise}")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def choose_python() -> tuple[Path, bool]:
    """An interpreter, and whether this process can run it as another user."""
    own = Path(sys.executable).resolve()
    for python in (own, Path("/usr/bin/python3.11")) if os.geteuid() == 0 else ():
        is_open = python.exists() and all(at.stat().st_mode & stat.S_IXOTH for at in python.parents)
        if is_open and subprocess.run([python, "-c", "import ensurepip"]).returncode == 0:
            return python, True
    return own, False


@contextmanager
def running(command: list[str], log: IO[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(STOP_SECONDS)
        finally:
            process.kill()


class Rehearsal:
    def __init__(self, image: Image, stack: stacks.Stack, switches_user: bool) -> None:
        self.image, self.stack = image, stack
        self.port, self.redis_port = free_port(), free_port()
        user, group = map(int, image.stage.user.split(":"))
        require(user != 0, "the image runs as root")
        self.as_user = {"user": user, "group": group, "extra_groups": []} if switches_user else {}

    def options(self, container: stacks.Container, index: int) -> dict[str, Any]:
        env = self.image.environment() | container.env
        env |= {"RFQ_HOST": "127.0.0.1", "RFQ_PORT": str(self.port)}
        env |= {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
        # Each container has a /tmp of its own.
        env["NUMBA_CACHE_DIR"] += f"-{self.port}-{index}"
        if self.stack.redis_host:
            address, url = f"//{self.stack.redis_host}:6379/", env["RFQ_REDIS_URL"]
            require(address in url, f"RFQ_REDIS_URL does not name {self.stack.redis_host}")
            env["RFQ_REDIS_URL"] = url.replace(address, f"//127.0.0.1:{self.redis_port}/")
        return {"env": env, "cwd": self.image.inside(self.image.stage.workdir), **self.as_user}

    def is_healthy(self) -> bool:
        command = [self.image.inside(word) for word in self.image.stage.healthcheck]
        options = self.options(self.stack.containers[0], 0)
        return subprocess.run(command, capture_output=True, **options).returncode == 0

    def call(self, path: str, key: str, body: object = None) -> bytes:
        headers = {"x-api-key": stacks.SECRETS[key], "content-type": "application/json"}
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=30)) as http:
            http.request("POST" if body else "GET", path, body and json.dumps(body), headers)
            response = http.getresponse()
            answer = response.read()
        require(response.status == 200, f"{path} answered {response.status}: {answer!r}")
        return answer

    def run(self, log: IO[str]) -> None:
        require(not self.is_healthy(), "the health check passes with nothing running")
        processes = []
        with ExitStack() as started:
            if self.stack.redis_command:
                data = started.enter_context(tempfile.TemporaryDirectory())
                place = ["--bind", "127.0.0.1", "--port", str(self.redis_port), "--dir", data]
                redis = running([*self.stack.redis_command, *place], log)
                processes.append(started.enter_context(redis))
            for index, container in enumerate(self.stack.containers):
                words = map(self.image.inside, [*self.image.stage.entrypoint, *container.arguments])
                process = running(list(words), log, **self.options(container, index))
                processes.append(started.enter_context(process))
            wait_until(self.is_healthy, processes)
            self.use()
        codes = [process.returncode for process in processes]
        require(not any(codes), f"after SIGTERM the exit codes were {codes}")

    def use(self) -> None:
        for adjustment in ("riccati", "monte_carlo"):
            quote = json.loads(self.call("/quote", "QUOTE_KEY", RFQ | {"adjustment": adjustment}))
            is_right = quote["adjustment"] == adjustment and 99.8 < quote["price"] < 100
            require(is_right, f"a wrong quote: {quote}")
            print(f"{self.stack.name}: {quote['desk']} bids {quote['price']} with {adjustment}")
        require(b"rfq_ready 1" in self.call("/metrics", "READ_KEY"), "/metrics is not ready")
        self.call("/dashboard/vendor/uplot/uPlot.iife.min.js", "READ_KEY")


def wait_until(is_healthy: Callable[[], bool], processes: list[subprocess.Popen[bytes]]) -> None:
    deadline = time.monotonic() + READY_SECONDS
    while not is_healthy():
        require(all(process.poll() is None for process in processes), "a container exited")
        require(time.monotonic() < deadline, f"not healthy after {READY_SECONDS} s")
        time.sleep(0.5)


def rehearse(rehearsal: Rehearsal) -> None:
    with tempfile.TemporaryFile("a+") as log:
        try:
            rehearsal.run(log)
            log.seek(0)
            logged = log.read()
            require("[cache] data loaded" in logged, "no kernel came from the image's cache")
            require("[cache] data saved" not in logged, "a kernel was compiled after the start")
            require("is not a setting" not in logged, "a variable is misspelt")
        except BaseException:
            log.seek(0)
            shutil.copyfileobj(log, sys.stderr)
            raise


def main(compose_program: str) -> None:
    os.umask(0o022)
    python, switches_user = choose_python()
    compose = stacks.compose(str(Path(compose_program).absolute()), PROJECT)
    with tempfile.TemporaryDirectory(prefix="rfq-image-") as scratch:
        Path(scratch).chmod(0o755)
        image = Image(PROJECT, Path(scratch), python)
        image.build()
        print(f"Starting as {image.stage.user if switches_user else 'this user, not the image’s'}")
        for stack in (stacks.image_alone(image), compose, stacks.kubernetes(image)):
            rehearse(Rehearsal(image, stack, switches_user))


if __name__ == "__main__":
    main(*sys.argv[1:])
