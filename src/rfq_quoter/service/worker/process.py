"""A worker process: its heartbeat, its chores, and a loop that outlives Redis."""

import signal
import time
from contextlib import suppress

import structlog
from redis import RedisError

from rfq_quoter.service.background import Repeater
from rfq_quoter.service.settings import Settings
from rfq_quoter.service.store import housekeeping, members
from rfq_quoter.service.store.connection import connect
from rfq_quoter.service.store.errors import StoreUnavailableError, store_errors
from rfq_quoter.service.store.store import Store
from rfq_quoter.service.worker.consumer import WAIT_SECONDS, Consumer
from rfq_quoter.service.worker.runner import Runner

RETRY_SECONDS = 0.5

log = structlog.get_logger()


def run_worker(settings: Settings) -> None:
    """Work until SIGTERM or SIGINT. A solve in hand is then handed back to the queue."""
    store = Store(settings)
    member = members.this_process("worker", settings).but(ready=True)
    runner = Runner(store, member.id)
    _stop_on_signals(runner)
    chores = housekeeping.Housekeeper(store, prunes=True)
    tasks = (
        Repeater(
            "heartbeat",
            lambda: members.beat(store, member.but(job_id=runner.job_id)),
            members.HEARTBEAT_SECONDS,
        ),
        Repeater("housekeeping", chores.step, housekeeping.INTERVAL_SECONDS),
    )
    for task in tasks:
        task.start()
    log.info("worker started", worker=member.id)
    try:
        _consume(settings, store.keys.queue_name, runner)
    finally:
        for task in tasks:
            task.stop()
        with suppress(RedisError):
            members.leave(store, member.id)
        store.close()
    log.info("worker stopped", worker=member.id)


def _stop_on_signals(runner: Runner) -> None:
    def stop(number: int, frame: object) -> None:
        runner.stopping = True
        signal.signal(number, signal.SIG_DFL)  # A second one ends the process at once.

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)


def _consume(settings: Settings, queue_name: str, runner: Runner) -> None:
    last_failure = None
    with connect(settings, timeout_seconds=settings.redis_timeout_seconds + WAIT_SECONDS) as redis:
        while not runner.stopping:
            try:
                with store_errors():
                    Consumer(redis, queue_name, runner).consume()
            except StoreUnavailableError as error:
                if str(error) != last_failure:
                    log.warning("waiting for Redis", error=str(error))
                last_failure = str(error)
                time.sleep(RETRY_SECONDS)
