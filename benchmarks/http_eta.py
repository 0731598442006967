"""What a Monte-Carlo quote on the 30 bonds costs, and what a full pool costs the other quotes."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks import http_harness as harness
from benchmarks.timing import judge
from rfq_service.settings.http import HttpSettings
from rfq_solver.files.packaged import packaged_desk
from tests.support.api import samples
from tests.support.server import ServeProcess

STDERR = 1e-3
RFQS = 50
PLAIN, ETA, CROWDED = "plain quotes", "monte_carlo quotes", "plain quotes, pool full"
# By default the service applies no estimate of fewer paths than this, however small its error.
DEFAULT_FLOOR = HttpSettings().eta_min_paths
LOW_FLOOR = DEFAULT_FLOOR // 2
FEWER = f"the same with --eta-min-paths {LOW_FLOOR}"
# One more than run or wait by default would be turned away at once, and spin.
POOL_REQUESTS = 9
BUDGET_MS = 250


def with_eta(body: dict, **options: int) -> dict:
    return body | {"adjustment": "monte_carlo", "monte_carlo": options}


def fewest_paths(server: ServeProcess, bodies: list[dict], least: int) -> tuple[list[dict], float]:
    """Each RFQ with the fewest paths, doubling from `least`, that bring it within the error."""
    found, worst = [], 0.0
    for seed, body in enumerate(bodies):
        for doublings in range(13):
            asked = with_eta(body, paths=least << doublings, seed=seed, budget_ms=10_000)
            stderr = server.post("/quote", asked)["eta"]["stderr"]
            if stderr <= STDERR:
                break
        found.append(asked)
        worst = max(worst, stderr)
    return found, worst


def beside_a_full_pool(url: str, bodies: list[dict]) -> harness.Load:
    endless = [with_eta(body, paths=100_000, budget_ms=BUDGET_MS) for body in bodies]
    with ThreadPoolExecutor(1) as thread:
        crowd = thread.submit(harness.load, url, endless, connections=POOL_REQUESTS, seconds=3)
        time.sleep(0.4)
        plain = harness.load(url, bodies, connections=1, seconds=2)
        crowd.result()
    time.sleep(BUDGET_MS / 1000)
    return plain


def applied_and_not(server: ServeProcess) -> tuple[float, float]:
    counts = {key[1]: n for key, n in samples(server).items() if key[0] == "rfq_monte_carlo_total"}
    return counts["applied"], counts["pool_full"] + counts["too_few_paths"]


def main() -> bool:
    desk = packaged_desk("paper-30")
    bodies = harness.rfq_bodies(desk, positions=30, count=RFQS)
    with harness.serving(desk, RFQ_ETA_MIN_PATHS=str(LOW_FLOOR)) as server:
        url = f"{server.url}/quote"
        harness.check_quoted(server, bodies)
        accurate, worst = fewest_paths(server, bodies, DEFAULT_FLOOR)
        fewer, worst_of_fewer = fewest_paths(server, bodies, LOW_FLOOR)
        one_by_one = partial(harness.load, url, connections=1, seconds=2)
        plain = partial(one_by_one, bodies)
        runs = {ETA: partial(one_by_one, accurate), FEWER: partial(one_by_one, fewer)}
        cost = harness.interleave(5, {PLAIN: plain} | runs)
        before = applied_and_not(server)
        assert before[1] == 0, "a fallback was timed as a Monte-Carlo quote"
        crowded = partial(beside_a_full_pool, url, bodies)
        harm = harness.interleave(5, {PLAIN: plain, CROWDED: crowded})
        applied, fell_back = applied_and_not(server)
    harness.show("1 connection", cost)
    harness.show(f"1 connection, beside {POOL_REQUESTS} for monte_carlo", harm)
    paths = sorted(body["monte_carlo"]["paths"] for body in accurate)
    print(f"\npaths: median {paths[RFQS // 2]}, most {paths[-1]}")
    slowdown = harness.ratio(cost[FEWER], cost[PLAIN], "p50_us")
    print(f"{FEWER}: {slowdown:.3g} times a plain p50, largest error {worst_of_fewer:.2g}")
    print(f"in the full pool: {applied - before[0]:.0f} applied, {fell_back:.0f} fell back")
    verdicts = [
        judge("largest standard error", worst, at_most=STDERR),
        judge(
            "p50 over a plain quote's", harness.ratio(cost[ETA], cost[PLAIN], "p50_us"), at_most=25
        ),
        judge(
            "p99 of plain quotes, pool full over quiet",
            harness.ratio(harm[CROWDED], harm[PLAIN], "p99_us"),
            at_most=3,
        ),
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
