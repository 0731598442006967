"""Hands queued jobs to a Runner in this process, so compiled kernels stay warm between them."""

from redis import Redis

from rfq_service.store import jobs, queue
from rfq_service.store.store import Store
from rfq_service.worker.runner import Runner

WAIT_SECONDS = 1


def consume(store: Store, runner: Runner, redis: Redis, *, until_empty: bool = False) -> None:
    """Run jobs until the runner is stopping. `redis` must be patient for over WAIT_SECONDS."""
    while not runner.stopping:
        token = queue.take(store, redis, None if until_empty else WAIT_SECONDS)
        if token is not None:
            for job in jobs.open_jobs(store):
                if job.token == token:
                    runner.run(job.job_id, token)
        elif until_empty:
            return
