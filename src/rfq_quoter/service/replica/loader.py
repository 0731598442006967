"""Moves the large things, on a thread of its own so that a halt never waits behind them."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import structlog
from redis import RedisError

from rfq_quoter.service.replica.memory import Entry, Loaded, ReplicaMemory
from rfq_quoter.service.replica.view import mid_bands
from rfq_quoter.service.store import blobs, models
from rfq_quoter.service.store.errors import LaterFormatError, UnreadableError
from rfq_quoter.service.store.records import ModelRecord
from rfq_quoter.service.store.requests import request_solve
from rfq_quoter.service.store.state import DeskState, Live
from rfq_quoter.service.store.store import Store
from rfq_quoter.service.store.transaction import Transaction

MAX_RETRY_SECONDS = 60.0
# Time for a replica that holds the model to write it back, before it is solved afresh.
TRIES_BEFORE_REPAIR = 3
BUSY_SWITCH_SECONDS = 0.0002

log = structlog.get_logger()


@contextmanager
def yielding_often() -> Iterator[None]:
    """A request gives up the GIL at each socket call, and by default waits 5 ms to get it back."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(BUSY_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


class Loader:
    def __init__(self, store: Store, memory: ReplicaMemory, actor: str) -> None:
        self._store = store
        self._memory = memory
        self._actor = actor
        # For each desk: the version that failed, how many times, and when to try it again.
        self._failures: dict[str, tuple[str, int, float]] = {}
        self._specs: dict[str, tuple[str, bytes]] = {}

    def step(self) -> None:
        for entry in self._memory.entries.values():
            if entry.state.live and entry.is_behind:
                self._catch_up(entry, entry.state.live)
        for entry in self._memory.entries.values():
            with suppress(UnreadableError):
                self._back_up_spec(entry.state)
                if entry.loaded and not entry.is_behind:
                    self._restore_model(entry.loaded)

    def _catch_up(self, entry: Entry, live: Live) -> None:
        record = live.model
        failed, tries, retry_at = self._failures.get(record.desk, ("", 0, 0.0))
        if failed != record.version:
            tries = 0
        elif time.monotonic() < retry_at:
            return
        try:
            self._load(record)
            self._failures.pop(record.desk, None)
        except UnreadableError as error:
            pause = min(2.0 ** min(tries, 10) / 2, MAX_RETRY_SECONDS)
            self._failures[record.desk] = (record.version, tries + 1, time.monotonic() + pause)
            if entry.loaded is None and live.fallback:
                with suppress(UnreadableError):
                    self._load(live.fallback)
            self._memory.refuse(record, str(error))
            if tries == 0:
                log.error("model refused", desk=record.desk, error=str(error))
            if tries + 1 >= TRIES_BEFORE_REPAIR and not isinstance(error, LaterFormatError):
                self._ask_for_repair(live)

    def _load(self, record: ModelRecord) -> None:
        with yielding_often():
            try:
                model, blob = blobs.fetch_model(self._store, record)
                model.warm()
            except (UnreadableError, RedisError):
                raise
            except Exception as error:
                raise UnreadableError(f"model {record.version} cannot load: {error!r}") from error
            bands = mid_bands(model.desk, self._store.settings.mid_band)
        self._memory.install(Loaded(record, model, blob, bands))
        log.info("model loaded", desk=record.desk, version=record.version)

    def _ask_for_repair(self, live: Live) -> None:
        def not_yet_asked(state: DeskState, stamp: int) -> DeskState | None:
            return state if state.request and state.request.stamp < live.stamp else None

        desk = live.model.desk
        request_solve(
            self._store, desk, trigger="repair", actor=self._actor, condition=not_yet_asked
        )

    def _is_intact(self, key: str, blob: bytes) -> bool:
        redis = self._store.redis
        return bool(redis.strlen(key) == len(blob) and redis.ttl(key) == -1)

    def _back_up_spec(self, state: DeskState) -> None:
        """Hold a copy of the stored desk, and write it back if Redis loses it."""
        if state.request is None:
            self._specs.pop(state.name, None)
            return
        wanted = state.request.fingerprint
        key = self._store.keys.spec(state.name, wanted)
        fingerprint, blob = self._specs.get(state.name, ("", b""))
        if fingerprint != wanted:
            if blob := blobs.fetch(self._store, key):
                self._specs[state.name] = (wanted, blob)
        elif not self._is_intact(key, blob):

            def change(transaction: Transaction) -> None:
                request = transaction.state(state.name).request
                if request and request.fingerprint == wanted:
                    blobs.stage(self._store, key, blob)
                    transaction.keep(key)

            self._store.transact(change)

    def _restore_model(self, loaded: Loaded) -> None:
        record, store = loaded.record, self._store
        key = store.keys.model(record.desk, record.version)
        listed = store.redis.hexists(store.keys.models(record.desk), record.version)
        if listed and self._is_intact(key, loaded.blob):
            return

        def change(transaction: Transaction) -> bool:
            if transaction.state(record.desk).version != record.version:
                return False
            blobs.stage(store, key, loaded.blob)
            models.catalogue(transaction, record.but(held_reason=None))
            return True

        if store.transact(change):
            log.warning("model written back to Redis", desk=record.desk, version=record.version)
