"""The catalogue of models, and the two ways in which the version pointer moves."""

from rfq_service.store import jobs
from rfq_service.store.errors import NotFoundError
from rfq_service.store.records import Change, ModelInfo, ModelRecord, StoredJob, moment
from rfq_service.store.state import DeskState, Live
from rfq_service.store.store import Store, readable
from rfq_service.store.transaction import Transaction

PINNED = "the desk was rolled back: activate this model, or change the desk, to move on"


def records(store: Store, desk: str) -> list[ModelRecord]:
    """Newest first."""
    found = readable(ModelRecord, store.redis.hvals(store.keys.models(desk)))
    return sorted(found, key=lambda record: record.ticket, reverse=True)


def find(store: Store, version: str) -> ModelRecord:
    for desk in store.desk_names():
        key = store.keys.models(desk)
        if raw := store.redis.hget(key, version.encode(errors="replace")):
            return ModelRecord.decode(raw, key)
    raise NotFoundError("version", f"there is no model {version!r}: it may have been pruned")


def describe(record: ModelRecord, state: DeskState) -> ModelInfo:
    live = state.live if state.version == record.version else None
    status = "live" if live else "held" if record.held_reason else "retired"
    facts = record.model_dump() | {"status": status, "pinned": bool(live and live.pinned)}
    return ModelInfo.model_validate(facts | {"earnings": record.diagnostics.get("earnings")})


def held_back(record: ModelRecord) -> str | None:
    return "; ".join(f"held back: {each}" for each in record.held_back) or None


def catalogue(transaction: Transaction, record: ModelRecord) -> None:
    """List a model whose blob has been staged."""
    keys = transaction.keys
    transaction.keep(keys.model(record.desk, record.version))
    transaction.write("HSET", keys.models(record.desk), record.version, record.encode())


def publish(
    store: Store,
    job: StoredJob,
    record: ModelRecord,
    compared_with: str | None,
    changes: list[Change],
) -> StoredJob | None:
    """Put a job's model live, hold it, or drop it as late.

    A job that went live is left running, for the worker to end once the replicas have it.
    None means that the live model is no longer `compared_with`: compare again.
    """

    def change(transaction: Transaction, job: StoredJob) -> StoredJob | None:
        if late := jobs.ended_if_overtaken(transaction, job):
            return late
        state = transaction.state(job.desk)
        if state.version != compared_with:
            return None
        live, reason = state.live, record.held_reason
        if live and live.pinned and job.spec_stamp < live.intent:
            reason = PINNED
        catalogue(transaction, record.but(held_reason=reason))
        job = job.but(model_version=record.version)
        detail = {
            "version": record.version,
            "job_id": job.job_id,
            "reason": reason or held_back(record),
        }
        transaction.audit(job.actor, "hold" if reason else "publish", job.desk, changes, **detail)
        if reason:
            return jobs.ended(transaction, job, "held", reason)
        new = Live(
            stamp=state.next_stamp(transaction.now),
            model=record,
            intent=max(job.spec_stamp, live.intent if live else 0),
            ticket=job.ticket,
            fresh_at=record.created_at,
            fallback=live.model if live else None,
        )
        transaction.save(state.but(live=new))
        return jobs.leased(store, transaction, job, stage="loading on replicas", progress=1.0)

    return jobs.as_owner(store, job, change)


def activate(
    store: Store, record: ModelRecord, actor: str, reason: str | None, changes: list[Change]
) -> DeskState:
    """Put a stored model live. One older than the newest ever live is pinned there."""

    def change(transaction: Transaction) -> DeskState:
        state = transaction.state(record.desk)
        if not state.exists or record.ticket < state.removed:
            raise NotFoundError("version", f"the desk of model {record.version!r} was removed")
        if not store.redis.exists(store.keys.model(record.desk, record.version)):
            raise NotFoundError("version", f"model {record.version!r} has just been pruned")
        stamp = state.next_stamp(transaction.now)
        live = Live(
            stamp=stamp,
            model=record.but(held_reason=None),
            intent=stamp,
            ticket=max(record.ticket, state.live.ticket if state.live else 0),
            fresh_at=moment(transaction.now),
            brings_spec=True,
        )
        catalogue(transaction, live.model)
        transaction.save(state := state.but(live=live))
        action = "rollback" if live.pinned else "activate"
        transaction.audit(
            actor, action, record.desk, changes, version=record.version, reason=reason
        )
        return state

    return store.transact(change)
