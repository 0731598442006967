"""Quotes on a 1,000-asset desk while its model is swapped again and again, beside a quiet server.

Loading on the request path would stall a quote for a whole load, so that is the yardstick.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

from benchmarks import http_harness as harness
from benchmarks.desks import varied_desk
from benchmarks.timing import judge
from rfq_service.control import Control
from rfq_service.settings import Settings

QUIET, SWAPPING = "quiet", "while models are swapped"
ROUNDS = 7
MAX_SWAPS_A_ROUND = 100


def load_seconds(control: Control, version: str) -> float:
    started = time.perf_counter()
    control.load_model(version).warm()
    return time.perf_counter() - started


def main() -> bool:
    desk = varied_desk(1000, 1)
    bodies = harness.rfq_bodies(desk, 30)
    with harness.serving(desk) as server, ThreadPoolExecutor(1) as thread:
        server.await_job(server.post("/recompute", {})["jobs"][0]["job_id"])
        harness.check_quoted(server, bodies)
        with closing(Control(Settings(data_dir=server.data_dir))) as control:
            models = control.models()
            one_load = min(load_seconds(control, models[0].version) for _ in range(4))
        run = partial(harness.load, f"{server.url}/quote", bodies, connections=1, seconds=2)
        swaps = []

        def run_while_swapping() -> harness.Load:
            running = thread.submit(run)
            for _ in range(MAX_SWAPS_A_ROUND):
                version = models[(len(swaps) + 1) % 2].version
                swaps.append(server.post(f"/models/{version}/activate"))
                if running.done():
                    break
            return running.result()

        results = harness.interleave(ROUNDS, {QUIET: run, SWAPPING: run_while_swapping})
    harness.show(f"{len(swaps)} swaps of {models[0].size_bytes / 1e6:.0f} MB", results)
    slowest_ms = {name: harness.median(loads, "max_us") / 1e3 for name, loads in results.items()}
    for name, milliseconds in slowest_ms.items():
        print(f"  slowest quote of a round, {name}: {milliseconds:.1f} ms")
    print(f"  one load: {one_load * 1e3:.0f} ms\n")
    stall = slowest_ms[SWAPPING] / 1e3 / one_load
    return judge("slowest quote over one load", stall, at_most=0.25)


if __name__ == "__main__":
    sys.exit(not main())
