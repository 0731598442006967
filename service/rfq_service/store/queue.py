"""The RQ queue. It only delivers: a message may be lost or repeated, and the job record decides."""

from typing import Any

from rq import Queue
from rq.job import Job as Message
from rq.serializers import JSONSerializer

from rfq_service.store.records import StoredJob
from rfq_service.store.store import Store

TASK = "rfq_quoter.solve_job.v1"
FAILED_MESSAGE_SECONDS = 3600


def _queue(store: Store) -> Queue:
    return Queue(store.keys.queue_name, connection=store.redis, serializer=JSONSerializer)


def send(store: Store, job: StoredJob) -> None:
    _queue(store).enqueue_call(
        TASK,
        args=(job.job_id, job.token),
        job_id=job.token,
        timeout=-1,  # RQ's alarm cannot interrupt a compiled loop, so the worker keeps time itself.
        result_ttl=0,
        failure_ttl=FAILED_MESSAGE_SECONDS,
    )


def take(store: Store, redis: Any, wait_seconds: int | None) -> str | None:
    """The next message's id, which is an attempt's token.

    The message itself is never read: RQ's worker would call the callbacks and webhooks it names.
    """
    key = _queue(store).key
    popped = redis.blpop([key], wait_seconds) if wait_seconds else (key, redis.lpop(key))
    if popped is None or popped[1] is None:
        return None
    token: str = popped[1].decode(errors="replace")
    redis.delete(Message.key_for(token))
    return token


def is_waiting(store: Store, job: StoredJob) -> bool:
    return store.redis.lpos(_queue(store).key, job.token) is not None


def withdraw(store: Store, job: StoredJob) -> None:
    if _queue(store).remove(job.token):
        store.redis.delete(Message.key_for(job.token))
