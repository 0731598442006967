"""/quote beside an empty FastAPI route, and what the journal costs it.

Each server is one process. Every request holds positions in all of the paper's 30 bonds.
"""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from benchmarks import http_harness as harness
from benchmarks.timing import judge
from rfq_solver.files.packaged import packaged_desk
from tests.support.redis import free_port, wait_for

EMPTY = "empty FastAPI route"
UNREAD = "empty route that does not even read the body"
QUOTE = "/quote with keys, metrics and journal"
UNJOURNALED = "/quote with keys and metrics"


@contextmanager
def empty_server() -> Iterator[str]:
    port = free_port()

    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([sys.executable, "-m", "benchmarks.http_empty", str(port)]) as process:
        try:
            wait_for(listens)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def main() -> bool:
    desk = packaged_desk("paper-30")
    bodies = harness.rfq_bodies(desk, positions=30)
    with (
        empty_server() as empty,
        harness.serving(desk) as full,
        harness.serving(desk, RFQ_JOURNAL="false") as unjournaled,
    ):
        harness.check_quoted(full, bodies)
        urls = {
            UNREAD: f"{empty}/unread",
            EMPTY: f"{empty}/parsed",
            QUOTE: f"{full.url}/quote",
            UNJOURNALED: f"{unjournaled.url}/quote",
        }

        def measure(rounds: int, **how: int) -> dict[str, list[harness.Load]]:
            runs = {name: partial(harness.load, url, bodies, **how) for name, url in urls.items()}
            return harness.interleave(rounds, runs)

        busy = measure(7, connections=32, seconds=2)
        quiet = measure(7, connections=1, seconds=1)
        journal = full.get("/health")["journal"]
    harness.show("32 connections", busy)
    harness.show("1 connection", quiet)
    sent = sum(each.requests for each in busy[QUOTE] + quiet[QUOTE])
    assert journal["quotes"] >= sent, journal
    assert not journal["lost"], journal
    size_bytes = journal["size_bytes"] / journal["quotes"]
    print(f"\njournaled {journal['quotes']:,} quotes, {size_bytes:.0f} bytes each, none lost")
    against_empty = harness.ratio(busy[QUOTE], busy[EMPTY], "per_second")
    journal_cost = 1 - harness.ratio(busy[QUOTE], busy[UNJOURNALED], "per_second")
    journal_p99 = harness.ratio(quiet[QUOTE], quiet[UNJOURNALED], "p99_us")
    verdicts = [
        judge("throughput over the empty route's", against_empty, at_least=1.5),
        judge("one connection's p99, with the journal over without", journal_p99, at_most=1.5),
        judge("share of throughput that the journal costs", journal_cost, at_most=0.15),
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
