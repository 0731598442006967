"""What a replica says of itself. It is all from memory, so it works when Redis does not."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from rfq_service.replica.memory import Entry
from rfq_service.replica.view import DeskView
from rfq_service.store.records import Halt, Record
from rfq_service.store.state import OLD_FILE

Stoppage = Literal["no_model", "halted", "stale_model", "stale_data"]


class StoreHealth(Record):
    connected: bool
    writable: bool = Field(default=True, description="False while Redis refuses writes.")
    error: str | None = None
    synced_at: datetime | None = Field(default=None, description="When Redis last answered.")


class DeskHealth(Record):
    name: str
    can_quote: bool
    reason: Stoppage | None
    version: str | None = Field(description="The model that this replica quotes from.")
    wanted_version: str | None = Field(description="The model that the store names as live.")
    age_seconds: float | None = Field(description="Since the model was solved or activated.")
    data_age_seconds: float | None = Field(
        description="Since the time of the model's newest fed figure, or else since its spec came."
    )
    stale_assets: int = Field(description="Those past --max-data-age-seconds.")
    learns: bool
    held_back: list[str] = Field(description="What the model could not learn or take in, and why.")
    pinned: bool
    halts: list[Halt]
    diagnostics: dict[str, Any] | None
    problem: str | None


class ReplicaHealth(Record):
    id: str
    ready: bool
    status: Literal["ok", "degraded", "down"]
    problems: list[str]
    store: StoreHealth
    desks: list[DeskHealth]
    halt_all: Halt | None


def desk_health(entry: Entry, view: DeskView, now: float) -> DeskHealth:
    reason: Stoppage | None = None
    data_age = view.data_age
    if view.model is None:
        reason = "no_model"
    elif view.halted:
        reason = "halted"
    elif now >= view.stale_at:
        reason = "stale_model"
    elif data_age and data_age.is_stale(""):
        reason = "stale_data"
    live = entry.state.live
    return DeskHealth(
        name=view.name,
        can_quote=reason is None,
        reason=reason,
        version=view.version,
        wanted_version=entry.state.version,
        age_seconds=max(0.0, now - view.fresh_at) if view.model else None,
        data_age_seconds=data_age.seconds() if data_age else None,
        stale_assets=data_age.stale_assets() if data_age else 0,
        learns=bool(entry.loaded and entry.loaded.record.evidence_days),
        held_back=entry.loaded.record.held_back if entry.loaded else [],
        pinned=bool(live and live.pinned),
        halts=entry.state.halts(),
        diagnostics=entry.loaded.record.diagnostics if entry.loaded else None,
        problem=view.problem or _job_problem(entry) or _file_problem(entry),
    )


def _job_problem(entry: Entry) -> str | None:
    """A failed or held solve, until something newer is live or a person has chosen a model."""
    outcome, live = entry.state.outcome, entry.state.live
    if outcome is None or (live and max(live.ticket, live.intent) >= outcome.stamp):
        return None
    if outcome.status == "failed":
        return f"the last solve failed: {outcome.message}"
    return f"the newest model is held: {outcome.message}" if outcome.status == "held" else None


def _file_problem(entry: Entry) -> str | None:
    """Until a server starts with the current file, or a person chooses a spec or a model."""
    file, request, live = entry.state.file, entry.state.request, entry.state.live
    if file and request and file.refused_at > max(request.spec_stamp, live.intent if live else 0):
        return OLD_FILE
    return None


def desk_problems(desk: DeskHealth) -> list[str]:
    said = {
        "no_model": "no model yet",
        "halted": "halted",
        "stale_model": "the model is older than --max-model-age-seconds",
        "stale_data": "the market data is older than --max-data-age-seconds",
    }
    problems = [said[desk.reason] if desk.reason else None, desk.problem]
    if desk.stale_assets and desk.reason is None:
        problems.append(f"{said['stale_data']} for {desk.stale_assets:,} of its assets")
    return [f"desk {desk.name}: {problem}" for problem in problems if problem]
