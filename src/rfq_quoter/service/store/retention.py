"""Deletes the models that nothing needs any more."""

from rfq_quoter.service.store import members, models
from rfq_quoter.service.store.records import ModelRecord
from rfq_quoter.service.store.state import DeskState
from rfq_quoter.service.store.store import Store
from rfq_quoter.service.store.transaction import Transaction


def prune_models(store: Store, desk: str) -> None:
    def change(transaction: Transaction) -> None:
        # Reading the state first makes the commit fail if a model is activated meanwhile.
        state = transaction.state(desk)
        records = models.records(store, desk)
        spare = _spare(records, state, store.settings.keep_models)
        if spare:
            spare -= {member.versions.get(desk) for member in members.alive(store)}
            spare -= _named_by_journal(store)
        for version in spare:
            transaction.write("UNLINK", store.keys.model(desk, version))
            transaction.write("HDEL", store.keys.models(desk), version)
            transaction.write("ZREM", store.keys.journal_models, version)

    store.transact(change)


def _spare(records: list[ModelRecord], state: DeskState, keep: int) -> set[str]:
    """Held models are counted apart, so that a run of them cannot push out the rollbacks."""
    current = [record for record in records if record.ticket > state.removed]
    kept = [record for record in current if record.held_reason][:keep]
    kept += [record for record in current if not record.held_reason][:keep]
    if state.live:
        kept += filter(None, (state.live.model, state.live.fallback))
    return {record.version for record in records} - {record.version for record in kept}


def _named_by_journal(store: Store) -> set[str]:
    """The journal scores each version by the time of the last entry that names it."""
    oldest = store.redis.xrange(store.keys.journal, count=1)
    if not oldest:
        return set()
    milliseconds = int(oldest[0][0].partition(b"-")[0])
    versions = store.redis.zrangebyscore(store.keys.journal_models, milliseconds, "+inf")
    return {version.decode() for version in versions}
