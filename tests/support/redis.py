"""Real Redis and Valkey servers on loopback, which a test may kill, pause and restart."""

import os
import shutil
import signal
import socket
import subprocess
import time

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from rfq_service.store.embedded import valkey_program


def require_program(name):
    """The program's path. Without it the test is skipped, or under CI fails."""
    path = shutil.which(name)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=20.0, what=None):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what or condition}"
        time.sleep(0.02)
    return value


class RedisServer:
    """`program` is "valkey" (the packaged one) or "redis" (the system's). Nothing is saved to disk
    unless `config` asks for it. A value in `config` may be a list, for a line that is repeated."""

    def __init__(self, directory, program="valkey", config=None, *, sentinel=False):
        self.program = valkey_program() if program == "valkey" else require_program("redis-server")
        self.directory = directory
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.process = None
        self._arguments = ["--sentinel"] if sentinel else []
        lines = {"bind": "127.0.0.1", "port": self.port} | ({} if sentinel else {"save": '""'})
        directory.mkdir(parents=True, exist_ok=True)
        with (directory / "redis.conf").open("w") as file:
            for name, values in (lines | (config or {})).items():
                for value in values if isinstance(values, list) else [values]:
                    print(name, value, file=file)

    def __enter__(self):
        return self.start()

    def __exit__(self, *failure):
        self.kill()

    def client(self, **options):
        retry = Retry(NoBackoff(), 0)
        return redis.Redis("127.0.0.1", self.port, protocol=2, retry=retry, **options)

    def start(self):
        with (self.directory / "redis.log").open("ab") as log:
            self.process = subprocess.Popen(
                [self.program, "./redis.conf", *self._arguments],
                cwd=self.directory,
                stdout=log,
                stderr=log,
                env=os.environ | {"LC_ALL": "C"},
            )
        wait_for(self._answers, what="Redis to start")
        return self

    def _answers(self):
        assert self.process.poll() is None, (self.directory / "redis.log").read_text()
        try:
            with self.client() as client:
                return client.ping()
        except redis.AuthenticationError:
            return True
        except redis.ConnectionError:
            return False

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)
