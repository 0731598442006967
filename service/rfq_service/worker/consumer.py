"""RQ's worker, cut down to delivering solve jobs to a Runner in this process.

Nothing is forked, so compiled kernels stay warm from one job to the next.
"""

import logging
from contextlib import suppress
from typing import Any

from redis import Redis, RedisError
from rq import Queue, SimpleWorker
from rq.exceptions import DequeueTimeout
from rq.job import Job as Message
from rq.serializers import JSONSerializer

from rfq_service.store.queue import TASK
from rfq_service.worker.runner import Runner

WAIT_SECONDS = 1
REGISTRATION_SECONDS = 60

# RQ's own account of each job repeats the Runner's.
for _name in ("rq.worker", "rq.job"):
    logging.getLogger(_name).setLevel(logging.WARNING)


class Consumer(SimpleWorker):
    def __init__(self, redis: Redis, queue_name: str, runner: Runner) -> None:
        class SolveMessage(Message):
            def _execute(self) -> None:
                # RQ would import and call whichever function a message names.
                if self.func_name != TASK:
                    raise ValueError(f"this release knows no task {self.func_name!r}")
                runner.run(*self.args)

        self._runner = runner
        super().__init__(
            queue_name,
            connection=redis,
            job_class=SolveMessage,
            serializer=JSONSerializer,
            worker_ttl=REGISTRATION_SECONDS,
        )

    @property
    def connection_timeout(self) -> int:
        return WAIT_SECONDS

    def _set_ip_address(self, connection: Redis) -> None:
        """It would need CLIENT commands, which an ACL need not grant."""
        self.ip_address = "unknown"

    def consume(self, *, until_empty: bool = False) -> None:
        """Run jobs until the runner is stopping.

        RQ's own loop sleeps for up to a minute after Redis fails, and takes over the signals.
        This one lets the error out, for the caller to start again with a new Consumer.
        """
        self.register_birth()  # type: ignore[no-untyped-call]
        try:
            while not self._runner.stopping:
                self.heartbeat()
                if self.should_run_maintenance_tasks:
                    self.clean_registries()  # type: ignore[no-untyped-call]
                if taken := self._take(None if until_empty else WAIT_SECONDS):
                    self.execute_job(*taken)
                elif until_empty:
                    return
        finally:
            with suppress(RedisError):
                self.register_death()  # type: ignore[no-untyped-call]

    def _take(self, wait_seconds: int | None) -> Any:
        with suppress(DequeueTimeout):
            return Queue.dequeue_any(
                self.queues,
                wait_seconds,
                connection=self.connection,
                job_class=self.job_class,
                serializer=self.serializer,
            )
        return None
