"""Every call here blocks on Redis, and raises StoreUnavailableError if it cannot be had."""

from datetime import UTC, datetime

from rfq_service.control.halts import Halts, Memory
from rfq_service.settings import Settings
from rfq_service.store import blobs, jobs, members, models, retention, schedule
from rfq_service.store.errors import NotFoundError, store_errors
from rfq_service.store.records import (
    AuditEntry,
    DeskInfo,
    Halt,
    Job,
    Member,
    ModelInfo,
    ScheduleInfo,
    StoredJob,
)
from rfq_service.store.requests import Spec, request_solve
from rfq_service.store.state import DeskState, Switch
from rfq_service.store.store import Store
from rfq_service.store.transaction import Transaction
from rfq_solver.desk.desk import Desk
from rfq_solver.quoting.model import Model

ACTIVATE_CONFIRM_SECONDS = 10.0
REMOVE_CONFIRM_SECONDS = 1.0


class Control:
    def __init__(self, settings: Settings, memory: Memory | None = None) -> None:
        self.store = Store(settings, memory.adopt if memory else None)
        self._memory = memory
        self._halts = Halts(self.store, memory)

    def close(self) -> None:
        self.store.close()

    @store_errors()
    def recompute(
        self, desk: str | None = None, *, spec: Desk | Spec | None = None, actor: str
    ) -> list[Job]:
        """Solve `spec`, or the stored desk named, or else every stored desk."""
        if spec and desk not in (None, spec.name):
            raise NotFoundError("desk", f"is {desk!r}, but the spec is of desk {spec.name!r}")
        targets: list[str | Spec] = (
            [Spec.of(spec)] if spec else [s.name for s in self._states(desk)]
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
    def job(self, job_id: str) -> Job:
        job = self.store.read(self.store.keys.job(job_id), StoredJob)
        if job is None:
            raise NotFoundError("job_id", f"there is no job {job_id!r}")
        return job.public()

    @store_errors()
    def jobs(self, limit: int = 50) -> list[Job]:
        return [job.public() for job in jobs.recent(self.store, limit)]

    @store_errors()
    def models(self, desk: str | None = None) -> list[ModelInfo]:
        """By desk, newest first."""
        return [
            models.describe(record, state)
            for state in self._states(desk)
            for record in models.records(self.store, state.name)
            if record.ticket > state.removed
        ]

    @store_errors()
    def activate(self, version: str, *, actor: str, reason: str | None = None) -> ModelInfo:
        """Roll back, or release a held model. Returns once the replicas serve it."""
        record = models.find(self.store, version)
        blobs.fetch_model(self.store, record)  # The pointer never moves to an unreadable model.
        state = models.activate(self.store, record, actor, reason)
        members.await_replicas(
            self.store, [state], timeout_seconds=ACTIVATE_CONFIRM_SECONDS, loaded=True
        )
        return models.describe(record.but(held_reason=None), state)

    @store_errors()
    def load_model(self, version: str) -> Model:
        return blobs.fetch_model(self.store, models.find(self.store, version))[0]

    def halt(
        self, desk: str | None, asset: str | None = None, *, actor: str, reason: str | None = None
    ) -> list[Halt]:
        """With no desk, every desk that has the asset. Returns the halts then in force on them."""
        switch = Switch(stamp=0, halted=True, actor=actor, reason=reason)
        return self._halts.switch(desk, asset, switch)

    def resume(
        self, desk: str | None, asset: str | None = None, *, actor: str, reason: str | None = None
    ) -> list[Halt]:
        """Resuming a desk leaves the halts on its single assets in force."""
        switch = Switch(stamp=0, halted=False, actor=actor, reason=reason)
        return self._halts.switch(desk, asset, switch)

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
            transaction.audit(actor, "remove", desk, version=state.version)
            transaction.save(state.with_parts(removed=state.next_stamp(transaction.now)))
            return transaction.state(desk)

        removed = self.store.transact(change)
        members.await_replicas(self.store, [removed], timeout_seconds=REMOVE_CONFIRM_SECONDS)
        retention.prune_models(self.store, desk)

    @store_errors()
    def desks(self) -> list[DeskInfo]:
        return [self._describe(state) for state in self.store.states()]

    @store_errors()
    def audit(self, limit: int = 100) -> list[AuditEntry]:
        """Newest first."""
        return self.store.audit(limit)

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
    def members(self) -> list[Member]:
        return [member.public() for member in members.alive(self.store)]

    def _states(self, desk: str | None) -> list[DeskState]:
        if desk is None:
            return self.store.states()
        state = self.store.state(desk)
        if not state.exists:
            known = ", ".join(repr(state.name) for state in self.store.states()) or "none"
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
