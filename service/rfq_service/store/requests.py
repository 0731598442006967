"""Requests to solve a desk. Those for the same desk and spec share one job."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from rfq_service.store import blobs, jobs, market, queue
from rfq_service.store.errors import NotFoundError
from rfq_service.store.records import AssetList, StoredJob, Trigger, moment
from rfq_service.store.state import ALL_DESKS, DeskState, Request
from rfq_service.store.store import Store
from rfq_service.store.transaction import Transaction
from rfq_solver.desk.desk import Desk

# Given the state and a new stamp: the state to go on with, or None to ask for nothing.
Condition = Callable[[DeskState, int], DeskState | None]


class Spec(NamedTuple):
    """A validated desk, in the form that is stored."""

    name: str
    fingerprint: str
    json: bytes
    asset_ids: tuple[str, ...]

    @classmethod
    def of(cls, desk: "Desk | Spec") -> "Spec":
        if isinstance(desk, Spec):
            return desk
        ids = tuple(asset.id for asset in desk.assets)
        return cls(desk.name, desk.fingerprint(), desk.to_json(), ids)


@dataclass(frozen=True)
class _Asked:
    job: StoredJob
    is_new: bool = False
    displaced: StoredJob | None = None


def request_solve(
    store: Store,
    desk: str | Spec,
    *,
    trigger: Trigger,
    actor: str,
    condition: Condition = lambda state, stamp: state,
) -> StoredJob | None:
    """Solve the stored desk of this name, or store and solve a spec, if `condition` allows."""
    name, spec = (desk, None) if isinstance(desk, str) else (desk.name, desk)

    def change(transaction: Transaction) -> _Asked | None:
        before = transaction.state(name)
        stamp = before.next_stamp(transaction.now)
        if (state := condition(before, stamp)) is None:
            return None
        last = state.request
        fingerprint = spec.fingerprint if spec else last and last.fingerprint
        if not fingerprint:
            raise NotFoundError("desk", f"there is no desk {name!r}")
        if spec:
            _store_spec(store, transaction, spec, last)
        unchanged = last if last and last.fingerprint == fingerprint else None
        last_job = last and transaction.read_unless_corrupt(store.keys.job(last.job_id), StoredJob)
        if unchanged and last_job and _will_do(store, last_job):
            if state != before:
                transaction.save(state)
            return _Asked(last_job)
        request = Request(
            stamp=stamp,
            job_id=secrets.token_hex(12),
            fingerprint=fingerprint,
            spec_stamp=unchanged.spec_stamp if unchanged else stamp,
            trigger=trigger,
            actor=actor,
        )
        transaction.save(state.but(request=request).under(transaction.state(ALL_DESKS)))
        action = "recompute" if unchanged else "change"
        transaction.audit(actor, action, name, job_id=request.job_id)
        displaced = last_job if last_job and last_job.status == "queued" else None
        if displaced:
            jobs.ended(transaction, displaced, "superseded", jobs.SUPERSEDED)
        return _Asked(jobs.queued(store, transaction, request.job(name)), True, displaced)

    asked = store.transact(change)
    return _send(store, asked) if asked else None


def _will_do(store: Store, job: StoredJob) -> bool:
    """An unfinished job serves a new request too, unless market data came after it began."""
    if not job.is_open or job.model_version:
        return False
    if job.status == "queued" or job.started_at is None:
        return True
    return moment(market.changed_at(store, job.desk)) < job.started_at


def _store_spec(store: Store, transaction: Transaction, spec: Spec, last: Request | None) -> None:
    key = store.keys.spec(spec.name, spec.fingerprint)
    unchanged = last is not None and last.fingerprint == spec.fingerprint
    # Written even if unchanged, which mends a corrupt copy.
    blobs.stage(store, key, spec.json)
    transaction.keep(key)
    assets = AssetList(ids=spec.asset_ids)
    transaction.write("SET", store.keys.assets(spec.name), assets.encode())
    if last and not unchanged:
        transaction.write("UNLINK", store.keys.spec(spec.name, last.fingerprint))


def _send(store: Store, asked: _Asked) -> StoredJob:
    if asked.displaced:
        queue.withdraw(store, asked.displaced)
    if asked.is_new:
        with suppress(jobs.LeaseLostError):
            return jobs.deliver(store, asked.job)
    return asked.job
