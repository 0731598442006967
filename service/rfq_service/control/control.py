"""Every call here blocks on Redis, and raises StoreUnavailableError if it cannot be had."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from rfq_service.control.halts import Halts, Memory, Order
from rfq_service.settings import Settings
from rfq_service.settings.keys import EVERY_DESK, DeskScope
from rfq_service.store import blobs, jobs, market, members, models, retention, schedule
from rfq_service.store.changes import spec_changes
from rfq_service.store.errors import ConflictError, NotFoundError, UnreadableError, store_errors
from rfq_service.store.records import (
    AuditEntry,
    Change,
    DeskInfo,
    Halt,
    Job,
    Member,
    ModelInfo,
    ModelRecord,
    ScheduleInfo,
    StoredJob,
)
from rfq_service.store.requests import Spec, request_solve
from rfq_service.store.state import DeskState, Switch
from rfq_service.store.store import Store
from rfq_service.store.transaction import Transaction
from rfq_solver.desk.desk import Desk
from rfq_solver.errors import RfqQuoterError
from rfq_solver.quoting.model import Model

ACTIVATE_CONFIRM_SECONDS = 10.0
REMOVE_CONFIRM_SECONDS = 1.0
# How many jobs or audit entries are searched for those of a limited key's desks.
SCOPED_DEPTH = 500
MAX_EDITS = 3


def _depth(limit: int, scope: DeskScope) -> int:
    return limit if scope == EVERY_DESK else max(limit, SCOPED_DEPTH)


def _chosen_at(state: DeskState) -> int:
    """When a person last sent a spec or activated a model."""
    return max(
        state.request.spec_stamp if state.request else 0, state.live.intent if state.live else 0
    )


class Control:
    def __init__(self, settings: Settings, memory: Memory | None = None) -> None:
        self.store = Store(settings, memory.adopt if memory else None)
        self._memory = memory
        self._halts = Halts(self.store, memory)

    def close(self) -> None:
        self.store.close()

    @store_errors()
    def recompute(
        self,
        desk: str | None = None,
        *,
        spec: Desk | Spec | None = None,
        actor: str,
        scope: DeskScope = EVERY_DESK,
    ) -> list[Job]:
        """Solve `spec`, or the stored desk named, or else every stored desk."""
        scope.require(spec.name if spec else desk)
        if spec and desk not in (None, spec.name):
            raise NotFoundError("desk", f"is {desk!r}, but the spec is of desk {spec.name!r}")
        targets: list[str | Spec] = (
            [Spec.of(spec)] if spec else [s.name for s in self._states(desk, scope)]
        )
        remembered = self._memory.states() if self._memory else {}

        def recall(state: DeskState, stamp: int) -> DeskState:
            # To a Redis that has just lost it, the same spec would seem new, and lift a rollback.
            return state.merge(remembered.get(state.name))

        asked = (
            request_solve(self.store, target, trigger="request", actor=actor, condition=recall)
            for target in targets
        )
        return [job.public() for job in asked if job]

    @store_errors()
    def job(self, job_id: str, scope: DeskScope = EVERY_DESK) -> Job:
        job = self.store.read(self.store.keys.job(job_id), StoredJob)
        if job is None:
            raise NotFoundError("job_id", f"there is no job {job_id!r}")
        scope.require(job.desk)
        return job.public()

    @store_errors()
    def jobs(self, limit: int = 50, scope: DeskScope = EVERY_DESK) -> list[Job]:
        recent = jobs.recent(self.store, _depth(limit, scope))
        return [job.public() for job in recent if job.desk in scope][:limit]

    @store_errors()
    def models(self, desk: str | None = None, scope: DeskScope = EVERY_DESK) -> list[ModelInfo]:
        """By desk, newest first."""
        return [
            models.describe(record, state)
            for state in self._states(desk, scope)
            for record in models.records(self.store, state.name)
            if record.ticket > state.removed
        ]

    @store_errors()
    def activate(
        self, version: str, *, actor: str, reason: str | None = None, scope: DeskScope = EVERY_DESK
    ) -> ModelInfo:
        """Roll back, or release a held model. Returns once the replicas serve it."""
        record = self._record(version, scope)
        desk = self._desk_of(record)  # The pointer never moves to an unreadable model.
        changes: list[Change] = []
        if live := self.store.state(record.desk).live:
            with suppress(UnreadableError):
                changes = spec_changes(self._desk_of(live.model), desk)
        state = models.activate(self.store, record, actor, reason, changes)
        members.await_replicas(
            self.store, [state], timeout_seconds=ACTIVATE_CONFIRM_SECONDS, loaded=True
        )
        return models.describe(record.but(held_reason=None), state)

    @store_errors()
    def load_model(self, version: str) -> Model:
        return blobs.fetch_model(self.store, models.find(self.store, version))[0]

    @store_errors()
    def edit(self, desk: str, change: Callable[[bytes], Spec], *, actor: str) -> Job:
        """Solve the spec as `change` makes it, starting again if another is sent meanwhile."""
        for _ in range(MAX_EDITS):
            (before,) = self._states(desk, EVERY_DESK)
            spec = change(self._spec(before, sent=True))

            def if_same(state: DeskState, stamp: int, was: DeskState = before) -> DeskState | None:
                return state if state.exists and _chosen_at(state) == _chosen_at(was) else None

            job = request_solve(self.store, spec, trigger="request", actor=actor, condition=if_same)
            if job:
                return job.public()
        raise ConflictError("the desk kept changing while it was edited: try again")

    @store_errors()
    def spec(self, desk: str, *, sent: bool = False) -> bytes:
        """The spec last sent, unless a model was activated since, or a rollback stands.

        Once its model is live, that has the fed and learnt figures too, unless `sent`.
        """
        return self._spec(self.store.state(desk), sent=sent)

    @store_errors()
    def spec_of(self, version: str, desk: str | None, scope: DeskScope) -> bytes:
        record = self._record(version, scope)
        if desk not in (None, record.desk):
            raise NotFoundError("desk", f"is {desk!r}, but the model is of desk {record.desk!r}")
        return self._desk_of(record).to_json()

    @store_errors()
    def diff(self, version: str, against: str | None, scope: DeskScope) -> list[Change]:
        """From the spec of `against`, or else of the live model, to that of `version`."""
        record = self._record(version, scope)
        if against is None:
            against = self.store.state(record.desk).version or version
        return spec_changes(self._desk_of(self._record(against, scope)), self._desk_of(record))

    def halt(
        self,
        desk: str | None,
        asset: str | None = None,
        *,
        actor: str,
        reason: str | None = None,
        scope: DeskScope = EVERY_DESK,
    ) -> list[Halt]:
        """With no desk, every desk that has the asset. Returns the halts then in force on them."""
        switch = Switch(stamp=0, halted=True, actor=actor, reason=reason)
        return self._halts.switch(Order(desk, asset, switch, scope))

    def resume(
        self,
        desk: str | None,
        asset: str | None = None,
        *,
        actor: str,
        reason: str | None = None,
        scope: DeskScope = EVERY_DESK,
        keep_desk_halts: bool = False,
    ) -> list[Halt]:
        """Resuming a desk leaves the halts on its single assets in force."""
        switch = Switch(stamp=0, halted=False, actor=actor, reason=reason)
        return self._halts.switch(Order(desk, asset, switch, scope, keep_desk_halts))

    @store_errors()
    def remove(self, desk: str, *, actor: str) -> None:
        """Stop serving a desk. Its halts are remembered, and so are models in the journal."""
        keys = self.store.keys

        def change(transaction: Transaction) -> DeskState:
            state = transaction.state(desk)
            if state.request is None:
                raise NotFoundError("desk", f"there is no desk {desk!r}")
            transaction.write("UNLINK", keys.spec(desk, state.request.fingerprint))
            transaction.write("UNLINK", keys.assets(desk))
            today = market.day_of(self.store.clock.now())
            for key in (*keys.evidence(desk), *market.all_keys(keys, desk, today)):
                transaction.write("UNLINK", key)
            transaction.audit(actor, "remove", desk, version=state.version)
            transaction.save(state.with_parts(removed=state.next_stamp(transaction.now)))
            return transaction.state(desk)

        removed = self.store.transact(change)
        members.await_replicas(self.store, [removed], timeout_seconds=REMOVE_CONFIRM_SECONDS)
        retention.prune_models(self.store, desk)

    @store_errors()
    def desks(self, scope: DeskScope = EVERY_DESK) -> list[DeskInfo]:
        return [self._describe(state) for state in self._states(None, scope)]

    @store_errors()
    def audit(self, limit: int = 100, scope: DeskScope = EVERY_DESK) -> list[AuditEntry]:
        """Newest first."""
        entries = self.store.audit(_depth(limit, scope))
        return [entry for entry in entries if entry.desk in scope][:limit]

    @store_errors()
    def schedule(self) -> ScheduleInfo | None:
        """The schedule that fires next, among those of this process and every running one."""
        settings, now = self.store.settings, datetime.now(UTC)
        kept = {member.schedule for member in members.alive(self.store) if member.schedule}
        if settings.schedule:
            kept.add((settings.schedule, settings.schedule_timezone))
        schedules = (schedule.describe(cron, timezone, now) for cron, timezone in sorted(kept))
        never = datetime.max.replace(tzinfo=UTC)
        return min(schedules, key=lambda info: info.next_run_at or never, default=None)

    @store_errors()
    def members(self, scope: DeskScope = EVERY_DESK) -> list[Member]:
        return [
            member.public().but(versions={d: v for d, v in member.versions.items() if d in scope})
            for member in members.alive(self.store)
        ]

    def _spec(self, state: DeskState, *, sent: bool) -> bytes:
        request, live = state.request, state.live
        if request and live:
            if live.model.fingerprint == request.fingerprint:
                is_in_model = not sent and live.model.figures_fingerprint is not None
            else:
                is_in_model = live.brings_spec and (live.pinned or live.intent > request.spec_stamp)
            if is_in_model:
                return self._desk_of(live.model).to_json()
        key = request and self.store.keys.spec(state.name, request.fingerprint)
        if not (spec := key and blobs.fetch(self.store, key)):
            raise RfqQuoterError(f"Desk {state.name!r} is not in Redis just now.")
        return spec

    def _record(self, version: str, scope: DeskScope) -> ModelRecord:
        record = models.find(self.store, version)
        scope.require(record.desk)
        return record

    def _desk_of(self, record: ModelRecord) -> Desk:
        return blobs.fetch_model(self.store, record)[0].desk

    def _states(self, desk: str | None, scope: DeskScope) -> list[DeskState]:
        scope.require(desk)
        if desk is None:
            return [state for state in self.store.states() if state.name in scope]
        state = self.store.state(desk)
        if not state.exists:
            known = ", ".join(repr(state.name) for state in self._states(None, scope)) or "none"
            raise NotFoundError("desk", f"there is no desk {desk!r}; the desks are: {known}")
        return [state]

    def _describe(self, state: DeskState) -> DeskInfo:
        request = state.request
        job = request and self.store.read(self.store.keys.job(request.job_id), StoredJob)
        return DeskInfo(
            name=state.name,
            version=state.version,
            pinned=bool(state.live and state.live.pinned),
            halts=state.halts(),
            last_job=job.public() if job else None,
        )
