"""The state of the deployment, gathered for /health and /metrics."""

import asyncio
from datetime import UTC, datetime
from importlib.metadata import version
from typing import NamedTuple

from redis import RedisError

from rfq_service.api.problems import ApiError
from rfq_service.api.schemas.health import Health, JournalHealth
from rfq_service.api.services import Services
from rfq_service.journal.hit_ratio import HitRatio
from rfq_service.journal.stream import Totals
from rfq_service.settings.keys import DeskScope
from rfq_service.store.records import Job, Member, ScheduleInfo
from rfq_solver.errors import RfqQuoterError

RELEASE = version("rfq-quoter")
STORE_WAIT_SECONDS = 1.5
JOBS_SHOWN = 20
# How long a loss keeps the status from being ok. The count itself stays.
LOSS_WARNING_SECONDS = 3600


class _Stored(NamedTuple):
    members: list[Member]
    jobs: list[Job]
    last_jobs: dict[str, Job]
    schedule: ScheduleInfo | None
    hit_ratios: list[HitRatio]


async def gather_health(services: Services, scope: DeskScope) -> Health:
    """Answers promptly whatever Redis is doing."""
    own = services.replica.health(scope)
    problems = list(own.problems)
    stored = totals = None
    if own.store.connected:
        try:
            async with asyncio.timeout(STORE_WAIT_SECONDS):
                stored = await services.reads(_read_store, services, scope)
                totals = await services.reads(services.journal_stream.totals)
        except TimeoutError:
            problems.append(f"Redis did not answer within {STORE_WAIT_SECONDS} seconds")
        except (RedisError, RfqQuoterError, ApiError) as error:
            problems.append(f"the store could not be read: {error}")
    journal = _journal_health(services, totals, stored.members if stored else [])
    problems += _journal_problems(services, journal, totals)
    learning = {desk.name for desk in own.desks if desk.learns}
    ratios = stored.hit_ratios if stored else ()
    problems += [_drift(each, each.desk in learning) for each in ratios if each.warning]
    return Health(
        status="degraded" if problems and own.status == "ok" else own.status,
        ready=own.ready,
        problems=problems,
        time=datetime.now(UTC),
        release=RELEASE,
        id=own.id,
        store=own.store,
        desks=own.desks,
        halt_all=own.halt_all,
        journal=journal,
        replicas=[each for each in stored.members if each.role == "replica"] if stored else None,
        workers=[each for each in stored.members if each.role == "worker"] if stored else None,
        jobs=stored.jobs if stored else None,
        last_jobs=stored.last_jobs if stored else None,
        schedule=stored.schedule if stored else None,
        hit_ratios=stored.hit_ratios if stored else None,
    )


def _read_store(services: Services, scope: DeskScope) -> _Stored:
    control = services.control
    desks = [name for name in services.replica.desks if name in scope]
    return _Stored(
        members=control.members(scope),
        jobs=control.jobs(JOBS_SHOWN, scope),
        last_jobs={desk.name: desk.last_job for desk in control.desks(scope) if desk.last_job},
        schedule=control.schedule(),
        hit_ratios=services.outcomes.hit_ratios(desks, services.clock.now()),
    )


def _journal_health(
    services: Services, totals: Totals | None, members: list[Member]
) -> JournalHealth:
    writer = services.journal
    others = (member for member in members if member.id != services.replica.id)
    health = JournalHealth(
        enabled=writer.enabled,
        buffered=writer.buffered + sum(each.extra.get("journal_buffered", 0) for each in others),
        lost=sum(((totals.lost_by_writer if totals else {}) | {writer.name: writer.lost}).values()),
        error=writer.error,
        max_bytes=services.settings.journal_max_bytes,
    )
    if totals is not None:
        health.quotes, health.outcomes = totals.quotes, totals.outcomes
        health.size_bytes = totals.size_bytes
        if totals.oldest_epoch_seconds is not None:
            health.oldest_at = datetime.fromtimestamp(totals.oldest_epoch_seconds, UTC)
    return health


def _journal_problems(
    services: Services, journal: JournalHealth, totals: Totals | None
) -> list[str]:
    problems = []
    if journal.error:
        held = f"holds {journal.buffered} quotes in memory"
        problems.append(f"the journal cannot write, and {held}: {journal.error}")
    lost_at = max(services.journal.lost_at, totals.lost_at if totals else 0.0)
    if services.clock.now() - lost_at < LOSS_WARNING_SECONDS:
        problems.append(f"the journal has lost {journal.lost} quotes, as its buffer was full")
    return problems


def _drift(ratio: HitRatio, learns: bool) -> str:
    mend = (
        "the desk learns, so its recomputes should close the gap" if learns else "calibrate again"
    )
    window, span = (ratio.hour, "hour") if ratio.hour.warning else (ratio.day, "day")
    return (
        f"desk {ratio.desk}: over the last {span} {window.realised:.1%} of {window.outcomes} "
        f"quotes traded, and the model predicted {window.predicted:.1%}: {mend}"
    )
