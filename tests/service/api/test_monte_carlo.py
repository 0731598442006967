import json
import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from rfq_solver.files.packaged import packaged_desk
from tests.support.api import deployed, problem, samples
from tests.support.server import RFQ
from tests.support.store import solve_once, wait_for

CASE = json.loads((Path(__file__).parents[2] / "data/reference.json").read_text())["eta"][0]
ENDLESS = 10**6


def with_eta(**options):
    return {"adjustment": "monte_carlo", "monte_carlo": {"budget_ms": 10_000} | options}


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("eta"), packaged_desk(CASE["desk"])) as deployment:
        yield deployment


@pytest.fixture(scope="module")
def server(deployment):
    return deployment.replica(eta_threads=2, eta_max_paths=ENDLESS)


@contextmanager
def pool_held(server):
    """A request that runs until the block ends."""
    pool = server.app.services.quoter.pricer.pool
    wait_for(lambda: pool.requests == 0)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(server.quote, **with_eta(paths=ENDLESS))
        wait_for(lambda: pool.requests == 1)
        yield running
        assert not running.done()
        pool.cut_short()
    wait_for(lambda: pool.requests == 0)


def test_the_shift_is_the_references(server):
    rfq = {name: CASE[name] for name in ("asset", "side", "size", "inventory")}
    answer = server.post("/quote", rfq | with_eta(paths=2000, seed=3))
    eta = answer["eta"]
    assert (answer["adjustment"], eta["paths"], eta["seed"]) == ("monte_carlo", 2000, 3)
    allowed = max(3 * math.hypot(eta["stderr"], CASE["stderr"]), 0.02 * CASE["eta_shift"])
    assert eta["shift"] == pytest.approx(CASE["eta_shift"], abs=allowed)
    assert "fallback" not in answer


def test_every_route_gives_the_librarys_answer_for_a_seed(server):
    model = solve_once(packaged_desk(CASE["desk"]))
    expected = model.quote(
        "BOND1", "bid", 12500, RFQ["inventory"], adjustment="monte_carlo", paths=300, seed=9
    )
    shared = {"inventory": RFQ["inventory"]} | with_eta(paths=300, seed=9)
    leg = {"asset": "BOND1", "size": 12500}
    rfqs = [leg | {"side": "ask", "adjustment": "none"}, leg | {"side": "bid"}]
    plain, in_batch = server.post("/quote/batch", shared | {"rfqs": rfqs})["quotes"]
    for answer in (
        server.post("/quote", shared | leg | {"side": "bid"}),
        server.post("/quote/two-way", shared | leg)["bid"],
        in_batch,
    ):
        assert (answer["delta"], answer["eta"]) == (expected.delta, expected.eta._asdict())
    assert "eta" not in plain
    assert server.quote(**with_eta(paths=300, seed=10))["delta"] != expected.delta


def test_without_options_the_desks_effort_is_used(server):
    answer = server.quote(**with_eta())
    assert answer["eta"]["paths"] == packaged_desk(CASE["desk"]).monte_carlo.paths


def test_at_the_deadline_the_paths_so_far_are_used_and_can_be_asked_for_again(server):
    cut_short = server.quote(**with_eta(paths=ENDLESS, budget_ms=1000))
    assert 16 <= cut_short["eta"]["paths"] < ENDLESS
    assert server.quote(**with_eta(paths=cut_short["eta"]["paths"]))["eta"] == cut_short["eta"]


@pytest.mark.parametrize("options", [{"budget_ms": 1e-6}, {"paths": 3}])
def test_with_too_few_paths_it_is_riccati_and_says_so(server, options):
    answer = server.quote(**with_eta(**options))
    assert answer["fallback"] == {"requested": "monte_carlo", "reason": "too_few_paths"}
    assert (answer["adjustment"], answer["delta"]) == ("riccati", server.quote()["delta"])
    assert "eta" not in answer


@pytest.mark.parametrize(("queue", "budget_ms"), [(0, 10_000), (1, 20)])
def test_a_full_pool_falls_back_and_plain_quotes_go_on(deployment, queue, budget_ms):
    server = deployment.replica(eta_queue=queue, eta_max_paths=ENDLESS)
    with pool_held(server):
        answer = server.quote(**with_eta(budget_ms=budget_ms))
        assert (answer["adjustment"], answer["fallback"]["reason"]) == ("riccati", "pool_full")
        assert server.quote()["delta"] == answer["delta"]
    assert server.quote(**with_eta())["adjustment"] == "monte_carlo"
    counted = samples(server)
    assert counted["rfq_monte_carlo_total", "pool_full"] == 1
    assert counted["rfq_monte_carlo_total", "applied"] >= 1


def test_a_halt_during_the_paths_declines_the_quote(server):
    with pool_held(server) as running:
        server.post("/halt")
    answer = running.result()
    server.post("/resume")
    assert (answer["reason"], answer["price"]) == ("halted", None)


def test_paths_and_time_are_capped(deployment):
    server = deployment.replica(eta_max_paths=ENDLESS, eta_max_budget_ms=200)
    response = server.http.post("/quote", json=RFQ | with_eta(paths=ENDLESS + 1))
    assert problem(response, 422)["field"] == "monte_carlo.paths"
    answer = server.quote(**with_eta(paths=ENDLESS, budget_ms=1e300))
    assert answer.get("eta", {"paths": 0})["paths"] < ENDLESS
