"""Puts desks in a store with no worker process."""

from contextlib import closing

from rfq_quoter import parse_desk, solve
from rfq_service.control import Control
from rfq_service.store.store import Store
from rfq_service.worker.consumer import consume
from rfq_service.worker.runner import Runner
from rfq_solver.files.packaged import packaged_desk
from tests.support.redis import wait_for

__all__ = ["hedged_desk", "publish", "run_jobs", "small_desk", "solve_once", "wait_for"]

_solved = {}


def small_desk(name="small", aversion=8e-7, **changes):
    """Two bonds and one factor, which is quick to solve."""
    fields = packaged_desk("paper-2-one-factor").to_dict() | {"name": name} | changes
    return parse_desk(fields | {"risk": fields["risk"] | {"aversion": aversion}})


def solve_once(desk, **options):
    """The real solver, run once for each desk in a test process."""
    if desk.fingerprint() not in _solved:
        _solved[desk.fingerprint()] = solve(desk, **options)
    return _solved[desk.fingerprint()]


def run_jobs(settings, solver=solve_once):
    """Do a worker's work here, until the queue is empty."""
    with closing(Store(settings)) as store:
        runner = Runner(store, "test-worker", solver)
        consume(store, runner, store.redis, until_empty=True)


def publish(settings, desk):
    """Solve a desk and put it live. Returns the version."""
    with closing(Control(settings)) as control:
        (job,) = control.recompute(spec=desk, actor="test")
        run_jobs(settings)
        job = control.job(job.job_id)
    assert job.status == "succeeded", job
    return job.model_version


def hedged_desk(name="hedged", **first_bond):
    """A bond, a signed spread, and two futures with no flow. Competition moves the fill curve."""
    bonds = small_desk().to_dict()
    competition = {"usual": 3, "range": [1, 8], "alpha": 0.8, "beta": 0.2}
    flow = bonds["flow"] | {
        "competition": competition | {"values": [1, 5], "probabilities": [0.5, 0.5]}
    }
    future = {"mid": 110, "volatility": 0.5, "multiplier": 1000}
    future["hedge"] = {"half_spread": 0.004, "impact": 1e-5}
    assets = [
        {"id": "BOND1", "mid": 100, "volatility": 1.2, "max_size": 1e5, "flow": flow} | first_bond,
        {"id": "SPREAD", "mid": -0.5, "volatility": 0.6, "signed": True, "flow": flow},
        future | {"id": "FUTURE"},
        future | {"id": "=OTHER"},
    ]
    correlation = [[1, 0.9, 0.9, 0.85], [0.9, 1, 0.85, 0.8], [0.9, 0.85, 1, 0.9]]
    risk = bonds["risk"] | {"correlation": [*correlation, [0.85, 0.8, 0.9, 1]]}
    return parse_desk({"name": name, "risk": risk, "assets": assets})
