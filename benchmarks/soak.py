"""A million quotes through `rfq serve` while the model is solved again and again.

Usage: python -m benchmarks.soak [QUOTES]. Any failed request or job ends it with an error.
"""

import itertools
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from benchmarks import http_harness as harness
from benchmarks.timing import judge
from rfq_solver.files.packaged import packaged_desk
from tests.support.api import samples
from tests.support.server import ServeProcess

ROUND_SECONDS = 4
MAX_ROUNDS = 500
# Small, so that the journal and the stored models reach their bounds early in the run.
BOUNDS = {"RFQ_JOURNAL_MAX_BYTES": str(8 * 2**20), "RFQ_KEEP_MODELS": "2"}
MAX_GROWTH = 0.05


def resident_mib(server: ServeProcess) -> dict[str, float]:
    health = server.get("/health")
    children = psutil.Process(server.process.pid).children()
    processes = {
        "http": psutil.Process(health["replicas"][0]["pid"]),
        "worker": psutil.Process(health["workers"][0]["pid"]),
        "store": next(child for child in children if "valkey" in child.name()),
    }
    return {name: process.memory_info().rss / 2**20 for name, process in processes.items()}


def recompute(server: ServeProcess, spec: dict) -> None:
    (job,) = server.post("/recompute", {"spec": spec})["jobs"]
    job = server.await_job(job["job_id"])
    assert job["status"] == "succeeded", job


def main(quotes: int = 1_000_000) -> bool:
    desk = packaged_desk("paper-30")
    bodies, spec = harness.rfq_bodies(desk, positions=30), desk.to_dict()
    aversions = itertools.cycle(desk.risk.aversion * scale for scale in (1.05, 0.95, 1))
    loads, memory = [], []
    started = time.monotonic()
    with harness.serving(desk, **BOUNDS) as server, ThreadPoolExecutor(1) as thread:
        while sum(each.requests for each in loads) < quotes and len(loads) < MAX_ROUNDS:
            changed = spec | {"risk": spec["risk"] | {"aversion": next(aversions)}}
            solved = thread.submit(recompute, server, changed)
            url = f"{server.url}/quote"
            loads.append(harness.load(url, bodies, connections=16, seconds=ROUND_SECONDS))
            solved.result()
            server.get("/traffic")
            memory.append(resident_mib(server))
        time.sleep(0.5)
        counted = samples(server)
    quoted = counted["rfq_quotes_total", desk.name, "", "quoted"]
    assert quoted >= quotes, f"only {quoted} quotes were made"
    assert counted["rfq_journal_written_total",] == quoted, "the journal missed some"
    print(f"{quoted:,.0f} quotes and {len(loads)} new models in {time.monotonic() - started:.0f} s")
    print(f"no error, all journaled; the slowest took {max(x.max_us for x in loads) / 1e3:.0f} ms")
    harness.show("16 connections", {"/quote while recomputing": loads})
    print()
    quarter, verdicts = max(1, len(memory) // 4), []
    for name in memory[0]:
        early = statistics.median(each[name] for each in memory[quarter : 2 * quarter])
        late = statistics.median(each[name] for each in memory[-quarter:])
        what = f"{name}: {early:.1f} MiB in the second quarter, {late:.1f} in the last; growth"
        verdicts.append(judge(what, late / early - 1, at_most=MAX_GROWTH))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
