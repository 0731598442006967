"""The schedule. Any number of processes may keep it: the desk's state records what has fired."""

from datetime import datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim

from rfq_service.store.records import MICROSECONDS, ScheduleInfo, moment
from rfq_service.store.requests import request_solve
from rfq_service.store.state import DeskState
from rfq_service.store.store import Store


def describe(cron: str, timezone: str, now: datetime) -> ScheduleInfo:
    following = next(CronSim(cron, now.astimezone(ZoneInfo(timezone))), None)
    return ScheduleInfo(cron=cron, timezone=timezone, next_run_at=following)


def is_due(state: DeskState, cron: str, timezone: str, now: int) -> bool:
    """Whether a scheduled time has passed since the desk was last asked for.

    So however many times were missed while nothing ran, one run makes up for them.
    """
    if state.request is None:
        return False
    since = moment(max(state.slot, state.request.stamp))
    following = describe(cron, timezone, since).next_run_at
    return following is not None and following.timestamp() * MICROSECONDS <= now


def fire_if_due(store: Store, state: DeskState, now: int) -> None:
    cron, timezone = store.settings.schedule, store.settings.schedule_timezone
    if cron is None or not is_due(state, cron, timezone, now):
        return

    def still_due(state: DeskState, stamp: int) -> DeskState | None:
        return state.but(slot=stamp) if is_due(state, cron, timezone, now) else None

    request_solve(store, state.name, trigger="schedule", actor="schedule", condition=still_due)
