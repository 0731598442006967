import json
import time

import numpy as np
import pytest

from rfq_quoter import parse_desk
from rfq_service.api import specs
from tests.support.api import deployed, problem, samples
from tests.support.server import RFQ
from tests.support.store import run_jobs, small_desk, wait_for


@pytest.fixture
def deployment(tmp_path):
    with deployed(tmp_path) as deployment:
        yield deployment


@pytest.fixture
def server(deployment):
    deployment.publish()
    return deployment.replica()


def spec_with(**risk):
    spec = small_desk().to_dict()
    return spec | {"risk": spec["risk"] | risk}


def wide_spec(assets):
    correlation = np.corrcoef(np.random.default_rng(0).normal(size=(assets, assets + 50)))
    listed = [{"id": f"B{at}", "mid": 100, "volatility": 1} for at in range(assets)]
    return spec_with(correlation=correlation.tolist()) | {"name": "wide", "assets": listed}


def test_from_an_empty_store_to_a_quote(deployment):
    server = deployment.replica()
    assert server.get("/health/live") == {"status": "live"}
    assert server.get("/health")["status"] == "down"
    assert server.post("/recompute") == {"jobs": []}
    response = server.http.post("/recompute", json={"spec": small_desk().to_dict()})
    assert response.status_code == 202
    (job,) = response.json()["jobs"]
    assert server.get(response.headers["location"])["status"] == "queued"
    for refusal in (server.http.post("/quote", json=RFQ), server.http.get("/health/ready")):
        assert problem(refusal, 503)
        assert refusal.headers["retry-after"] == "1"

    run_jobs(deployment.settings)
    job = server.await_job(job["job_id"])
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1, None)
    assert server.quote()["model_version"] == job["model_version"]
    wait_for(lambda: server.http.get("/health/ready").status_code == 200)
    assert server.http.head("/health/ready").status_code == 200
    assert parse_desk(server.get("/spec")) == small_desk()


def test_repeated_recomputes_share_one_job(server):
    bodies = (None, {}, {"desk": "small"}, {"spec": small_desk().to_dict()})
    assert len({server.post("/recompute", body)["jobs"][0]["job_id"] for body in bodies}) == 1
    assert problem(server.http.post("/recompute", json={"desk": "x"}), 422)["field"] == "desk"


def test_a_bad_desk_is_refused_by_field_and_the_live_model_stays(server, tmp_path):
    (tmp_path / "good.csv").write_text(",BOND1,BOND2\nBOND1,1,0.5\nBOND2,0.5,1\n")
    sizes = {"values": [1, 2], "probabilities": [0.5, 0.4]}
    cases = [
        (spec_with(correlation=[[1, 0.5], [0.4, 1]]), "risk.correlation", "not symmetric"),
        (spec_with(correlation=[[1, 2], [2, 1]]), "risk.correlation", "semi-definite"),
        (spec_with(correlation=str(tmp_path / "good.csv")), "risk.correlation", "CSV"),
        (spec_with(aversion=float("nan")), "risk.aversion", "finite"),
        (spec_with(aversion=True), "risk.aversion", "number"),
        (spec_with(limt=1), "risk.limt", "limit"),
        (spec_with() | {"flow": {"sizes": sizes}}, "flow.sizes.probabilities", "sum to one"),
    ]
    before = server.quote()["model_version"], server.get("/jobs")
    for spec, field, cause in cases:
        body, headers = json.dumps({"spec": spec}), {"content-type": "application/json"}
        document = problem(server.http.post("/recompute", content=body, headers=headers), 422)
        assert document["field"] == f"spec.{field}"
        assert cause in document["detail"]
    assert (server.quote()["model_version"], server.get("/jobs")) == before


def test_a_thousand_assets_are_taken_without_being_parsed_in_the_server(server, monkeypatch):
    monkeypatch.delattr(specs, "parse")
    spec = wide_spec(1000)
    assert server.post("/recompute", {"spec": spec})["jobs"][0]["desk"] == "wide"
    assert server.get("/spec", desk="wide")["risk"]["correlation"] == spec["risk"]["correlation"]


def test_a_large_desk_is_refused_in_the_same_words_as_a_small_one(server):
    body = json.dumps({"spec": spec_with(aversion=-1, limit="high")})
    headers = {"content-type": "application/json", "x-request-id": "same"}
    small, large = (
        problem(server.http.post("/recompute", content=content, headers=headers), 422)
        for content in (body, body + " " * specs.CHECK_HERE_BYTES)
    )
    assert small == large
    assert len(large["errors"]) == 2


def test_rollback(deployment, server):
    first = server.quote()
    newer = deployment.publish(small_desk(aversion=1.2e-6))
    assert server.quote()["delta"] > first["delta"]
    listed = server.get("/models")["models"]
    assert [(each["version"], each["status"]) for each in listed] == [
        (newer, "live"),
        (first["model_version"], "retired"),
    ]
    assert listed[0]["diagnostics"]["iterations"] > 0
    assert server.post(f"/models/{first['model_version']}/activate")["status"] == "live"
    assert server.quote()["delta"] == first["delta"]
    assert problem(server.http.post("/models/none/activate"), 404)["field"] == "version"


def test_halt_and_resume_reach_another_replica(deployment, server):
    other = deployment.replica()

    def reasons():
        return [other.quote(asset=asset).get("reason") for asset in ("BOND1", "BOND2")]

    assert server.post("/halt", {"desk": "small", "asset": "BOND2"})["halts"][0]["asset"] == "BOND2"
    assert reasons() == [None, "halted"]
    server.post("/halt")
    assert reasons() == ["halted", "halted"]
    assert other.quote()["price"] is None
    assert other.get("/health")["desks"][0]["reason"] == "halted"
    assert samples(other)["rfq_desk_halted", "small"] == 1
    assert problem(other.http.post("/quote", json=RFQ | {"asset": "X"}), 422)
    server.post("/resume", {"desk": "small"})
    assert reasons() == [None, "halted"]
    assert problem(server.http.post("/halt", json={"asset": "X"}), 422)["field"] == "asset"


def test_the_band_and_the_maximum_age_decline(deployment):
    deployment.publish()
    banded = deployment.replica(mid_band=0.05)
    assert banded.quote(mid=104)["status"] == "quoted"
    assert banded.quote(mid=106)["reason"] == "mid_out_of_band"
    assert deployment.replica(max_model_age_seconds=0.001).quote()["reason"] == "stale_model"


def test_a_removed_desk_is_no_longer_quoted(deployment, server):
    deployment.publish(small_desk("emea/credit"))
    assert server.quote(desk="emea/credit")["status"] == "quoted"
    assert server.http.delete("/desks/emea%2Fcredit").status_code == 204
    assert [desk["name"] for desk in server.get("/desks")["desks"]] == ["small"]
    assert problem(server.http.post("/quote", json=RFQ | {"desk": "emea/credit"}), 422)
    assert problem(server.http.delete("/desks/emea%2Fcredit"), 404)


def test_without_redis_quotes_health_and_metrics_still_answer(deployment, server):
    quote_id = server.quote()["quote_id"]
    assert len(server.get("/health")["replicas"]) == 1
    deployment.redis.kill()
    wait_for(lambda: not server.get("/health")["store"]["connected"])
    assert server.quote()["status"] == "quoted"
    health = server.get("/health")
    assert (health["status"], health["ready"], health["replicas"]) == ("degraded", True, None)
    assert "Redis" in health["problems"][0]
    metrics = samples(server)
    assert metrics["rfq_store_connected",] == 0
    assert ("rfq_workers",) not in metrics
    for response in (
        server.http.post("/recompute"),
        server.http.get("/traffic"),
        server.http.post(f"/quotes/{quote_id}/outcome", json={"traded": True}),
    ):
        assert problem(response, 503)["code"] == "store_unavailable"
        assert response.headers["retry-after"]


def test_health_does_not_wait_for_a_redis_that_hangs(deployment):
    deployment.publish()
    server = deployment.replica(redis_timeout_seconds=120)
    deployment.redis.pause()
    try:
        started = time.monotonic()
        assert "did not answer" in " ".join(server.get("/health")["problems"])
        assert server.quote()["status"] == "quoted"
        assert time.monotonic() - started < 50
    finally:
        deployment.redis.resume()
