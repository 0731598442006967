"""A quote on 1,000 assets beside one on 30, and quotes while 1,000 assets are sent and solved."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks import http_harness as harness
from benchmarks.desks import varied_desk
from benchmarks.timing import judge
from rfq_solver.files.packaged import packaged_desk
from tests.support.server import ServeProcess

SMALL, LARGE = "30 bonds, 30 positions", "1,000 assets, 3 factors, 100 positions"
MAX_SECONDS = 300


def submit(server: ServeProcess, body: bytes) -> str:
    response = server.http.post(
        "/recompute", content=body, headers={"content-type": "application/json"}
    )
    return response.raise_for_status().json()["jobs"][0]["job_id"]


def main() -> bool:
    small, large = packaged_desk("paper-30"), varied_desk(1000, 3)
    bodies = {SMALL: harness.rfq_bodies(small, 30), LARGE: harness.rfq_bodies(large, 100)}
    spec = json.dumps({"spec": large.to_dict()}).encode()
    with harness.serving(small) as server, ThreadPoolExecutor(1) as thread:
        run = partial(harness.load, f"{server.url}/quote", connections=1)

        def quote_during(task, *arguments):
            future, loads = thread.submit(task, *arguments), []
            while not loads or (not future.done() and len(loads) < MAX_SECONDS // 2):
                loads.append(run(bodies[SMALL], seconds=2))
            return future.result(), loads

        quiet = [run(bodies[SMALL], seconds=2) for _ in range(3)]
        job_id, checking = quote_during(submit, server, spec)
        job, solving = quote_during(server.await_job, job_id)
        assert job["status"] == "succeeded", job
        harness.check_quoted(server, bodies[LARGE])
        runs = {name: partial(run, each, seconds=2) for name, each in bodies.items()}
        results = harness.interleave(7, runs)
    meanwhile = {
        "quiet": quiet,
        f"while {len(spec) / 1e6:.0f} MB are sent and checked": checking,
        "while they are solved and loaded": solving,
    }
    harness.show("30-bond quotes, 1 connection", meanwhile)
    for name, loads in meanwhile.items():
        print(f"  slowest quote {name}: {max(each.max_us for each in loads) / 1e3:.1f} ms")
    harness.show("1 connection", results)
    print()
    slowdown = harness.ratio(results[LARGE], results[SMALL], "p50_us")
    return judge("p50 on 1,000 assets over p50 on 30", slowdown, at_most=2)


if __name__ == "__main__":
    sys.exit(not main())
