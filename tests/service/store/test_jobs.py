import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from rfq_service.control import Control
from rfq_service.store import jobs, queue, recovery
from rfq_service.store.errors import NotFoundError
from rfq_service.store.records import StoredJob
from tests.support.store import publish, run_jobs, small_desk, solve_once, wait_for

OLD, NEW = small_desk(), small_desk(aversion=1e-6)


def ask(control, spec=None):
    (job,) = control.recompute(spec=spec, actor="test")
    return job.job_id


def stored(control, job_id):
    return control.store.read(control.store.keys.job(job_id), StoredJob)


def waiting(control):
    return control.store.redis.llen("rq:queue:rfq-solve")


def expire_lease(control, job_id):
    store = control.store
    store.transact(lambda change: jobs.save(change, stored(control, job_id).but(lease_until=0)))
    recovery.recover_jobs(store, store.states())


def test_requests_at_once_share_one_job(control):
    with ThreadPoolExecutor(8) as pool:
        ids = set(pool.map(lambda _: ask(control, OLD), range(40)))
    assert ids == {ask(control)}
    assert waiting(control) == 1


def test_a_request_joins_a_running_job_but_not_an_ended_one(control, settings):
    first, joined = ask(control, OLD), []
    run_jobs(settings, lambda desk, **_: joined.append(ask(control)) or solve_once(desk))
    assert joined == [first]
    assert ask(control) != first


def test_a_changed_spec_takes_the_place_of_a_queued_one(control, settings):
    old, new = ask(control, OLD), ask(control, NEW)
    assert waiting(control) == 1
    run_jobs(settings)
    assert [control.job(each).status for each in (old, new)] == ["superseded", "succeeded"]
    assert control.load_model(control.job(new).model_version).desk.risk.aversion == 1e-6
    assert len(control.store.redis.keys("rfq:*:spec:*")) == 1


def test_a_stream_of_changes_does_not_starve_the_running_job(control, settings):
    first = ask(control, OLD)
    run_jobs(settings, lambda desk, **_: ask(control, NEW) and solve_once(desk))
    assert control.job(first).status == "succeeded"
    assert [model.status for model in control.models()] == ["live", "retired"]


def test_a_late_result_does_not_replace_a_newer_one(control, settings):
    late, newer = ask(control, OLD), []
    run_jobs(settings, lambda desk, **_: newer.append(publish(settings, NEW)) or solve_once(desk))
    assert control.job(late).status == "superseded"
    assert [model.version for model in control.models()] == newer
    assert len(control.store.redis.keys("rfq:*:model:*")) == 1


def test_a_message_delivered_twice_is_solved_once(control, settings):
    job, solved = stored(control, ask(control, OLD)), []
    for _ in range(2):
        run_jobs(settings, lambda desk, **_: solved.append(desk) or solve_once(desk))
        queue.send(control.store, job)
    assert len(solved) == len(control.models()) == 1


def test_a_worker_that_lost_its_lease_cannot_publish(control, settings):
    job_id = ask(control, OLD)

    def stall(desk, **options):
        wait_for(lambda: expire_lease(control, job_id) or control.job(job_id).status == "queued")
        assert jobs.claim(control.store, job_id, stored(control, job_id).token, "successor")
        return solve_once(desk)

    run_jobs(settings, stall)
    job = control.job(job_id)
    assert (job.status, job.worker, job.attempts) == ("running", "successor", 2)
    assert control.models() == []


def test_a_lost_message_is_sent_again_and_a_waiting_one_is_not(control, settings):
    job_id = ask(control, OLD)
    expire_lease(control, job_id)
    assert waiting(control) == 1
    control.store.redis.delete("rq:queue:rfq-solve")
    expire_lease(control, job_id)
    run_jobs(settings)
    assert control.job(job_id).status == "succeeded"


def test_a_job_that_keeps_losing_redis_says_so(control, settings):
    def cut_off(desk, **options):
        raise TimeoutError("Timeout writing to socket")

    job_id = ask(control, OLD)
    for _ in range(jobs.MAX_ATTEMPTS):
        run_jobs(settings, cut_off)
        expire_lease(control, job_id)
    assert "lost Redis: Redis is unreachable: Timeout writing" in control.job(job_id).error


def test_a_job_that_keeps_killing_workers_fails(control):
    job_id = ask(control, OLD)
    for _ in range(jobs.MAX_ATTEMPTS):
        assert jobs.claim(control.store, job_id, stored(control, job_id).token, "doomed")
        expire_lease(control, job_id)
    job = control.job(job_id)
    assert job.status == "failed"
    assert "died 3 times" in job.error


@pytest.mark.parametrize("damage", ["delete", "garbage"])
def test_a_lost_job_record_is_made_again(control, settings, damage):
    job_id = ask(control, OLD)
    key = control.store.keys.job(job_id)
    control.store.redis.delete(key) if damage == "delete" else control.store.redis.set(key, "{")
    recovery.recover_jobs(control.store, control.store.states())
    run_jobs(settings)
    assert control.job(job_id).status == "succeeded"


def test_a_lease_is_renewed_while_the_solve_runs(control, settings):
    job_id, seen = ask(control, OLD), []

    def slow(desk, progress, **options):
        progress(0.5, "halfway")
        time.sleep(1.5)
        recovery.recover_jobs(control.store, control.store.states())
        seen.append(control.job(job_id))
        return solve_once(desk)

    run_jobs(settings.model_copy(update={"job_lease_seconds": 1}), slow)
    assert [(job.status, job.progress, job.stage) for job in seen] == [("running", 0.5, "halfway")]


def test_desks_have_their_own_jobs_and_deployments_their_own_desks(control, settings):
    names = ["a", "a}:state <b>é"]
    for name in names:
        publish(settings, small_desk(name))
    assert [job.desk for job in control.recompute(actor="test")] == names
    with closing(Control(settings.model_copy(update={"key_prefix": "other"}))) as other:
        assert other.recompute(actor="test") == []


def test_unknown_names_are_refused(control):
    ask(control, OLD)
    with pytest.raises(NotFoundError, match="the desks are: 'small'"):
        control.recompute("smal", actor="test")
    with pytest.raises(NotFoundError, match="no job"):
        control.job("\ud800")
    with pytest.raises(NotFoundError, match="no model"):
        control.activate("\ud800", actor="test")


def test_old_jobs_are_forgotten(control, monkeypatch):
    monkeypatch.setattr(jobs, "KEPT_JOBS", 2)
    ids = [ask(control, spec) for spec in (OLD, NEW, OLD, NEW)]
    jobs.forget_oldest(control.store)
    assert [job.job_id for job in control.jobs()] == [ids[3], ids[2]]
    assert stored(control, ids[0]) is None
