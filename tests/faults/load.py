"""A steady stream of quotes, each of which must be answered, and without waiting on Redis."""

import http.client
import json
import threading
import time
from contextlib import closing, contextmanager

from tests.faults.processes import REDIS_TIMEOUT_SECONDS
from tests.support.server import RFQ

PAUSE_SECONDS = 0.01
MAX_QUOTES = 50_000
# Not a measure of speed: a quote that waited on a silent Redis would take longer than this.
SLOW_SECONDS = 0.75 * REDIS_TIMEOUT_SECONDS


class Load(threading.Thread):
    def __init__(self, port):
        super().__init__(daemon=True)
        self.port = port
        self.answers, self.failure = [], None
        self.done = threading.Event()

    def run(self):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            try:
                for _ in range(MAX_QUOTES):
                    self.answers.append(_ask(connection))
                    if self.done.wait(PAUSE_SECONDS):
                        break
            except Exception as error:
                self.failure = error


def _ask(connection):
    started = time.monotonic()
    connection.request("POST", "/quote", json.dumps(RFQ), {"content-type": "application/json"})
    response = connection.getresponse()
    body, seconds = response.read(), time.monotonic() - started
    assert response.status == 200, body
    answer = json.loads(body)
    assert answer["status"] == "quoted", answer
    assert seconds < SLOW_SECONDS, f"a quote took {seconds:.1f} s"
    return answer


@contextmanager
def quote_load(servers):
    """Yields each server's list of answers."""
    loads = [Load(server.port) for server in servers]
    for load in loads:
        load.start()
    try:
        yield [load.answers for load in loads]
    finally:
        for load in loads:
            load.done.set()
            load.join()
    for load in loads:
        if load.failure:
            raise load.failure
        assert load.answers
