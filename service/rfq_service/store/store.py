"""A connection, its key names, and the reads and the write loop that the rest build on."""

import random
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import structlog
from redis import RedisError, ResponseError

from rfq_service.clock import Clock
from rfq_service.settings import Settings
from rfq_service.store.connection import connect
from rfq_service.store.errors import (
    StoreRefusedError,
    StoreUnavailableError,
    UnreadableError,
    store_errors,
)
from rfq_service.store.keys import Keys
from rfq_service.store.records import AuditEntry, Record
from rfq_service.store.state import DeskState
from rfq_service.store.transaction import COMMIT, Transaction

MAX_COMMIT_ATTEMPTS = 100

T = TypeVar("T")
R = TypeVar("R", bound=Record)
log = structlog.get_logger()


def readable(kind: type[R], values: Iterable[bytes | None]) -> list[R]:
    """The records that can be read, so that one bad value does not hide a whole list."""
    records = []
    for raw in filter(None, values):
        with suppress(UnreadableError):
            records.append(kind.decode(raw, kind.__name__))
    return records


class Store:
    """`on_save` is told of each desk state that this process commits."""

    def __init__(
        self, settings: Settings, on_save: Callable[[DeskState], None] | None = None
    ) -> None:
        self.settings = settings
        self.redis: Any = connect(settings)
        self.keys = Keys(settings.key_prefix)
        self.clock = Clock(settings.clock_file)
        self._on_save = on_save

    def close(self) -> None:
        self.redis.close()

    @store_errors()
    def check(self) -> None:
        """Raises StoreRefusedError if this Redis will never do, as it is set up."""
        try:
            self.redis.eval(COMMIT, 1, self.keys.desks, 0, 1)
        except ResponseError as error:
            if "compiling" in str(error):
                raise StoreRefusedError("Redis is too old: use Redis 7+ or Valkey") from None
            if "DB index" in str(error):
                raise StoreRefusedError(f"Redis has no such database: {error}") from None
            raise

    def transact(self, change: Callable[[Transaction], T]) -> T:
        """Run `change`, again if need be, until what it read still holds when it commits."""
        for attempt in range(MAX_COMMIT_ATTEMPTS):
            transaction = Transaction(self.redis, self.keys)
            result = change(transaction)
            if transaction.commit():
                self._announce(transaction)
                return result
            time.sleep(random.uniform(0, 0.002 * min(attempt + 1, 25)))
        raise StoreUnavailableError("too many changes to one desk at once: try again")

    def _announce(self, transaction: Transaction) -> None:
        if self._on_save:
            for state in transaction.saved.values():
                self._on_save(state)
        for entry in transaction.audited:
            log.info("audit", **entry.model_dump(exclude={"at"}, exclude_none=True))
        if transaction.saved:
            with suppress(RedisError):  # Only a hint: replicas also poll.
                self.redis.publish(self.keys.changes_channel, b"")

    def desk_names(self) -> list[str]:
        """Removed desks too."""
        return sorted(
            name.decode(errors="replace") for name in self.redis.smembers(self.keys.desks)
        )

    def raw_states(self, names: list[str]) -> dict[str, bytes | None]:
        values = self.redis.mget([self.keys.state(name) for name in names]) if names else []
        return dict(zip(names, values, strict=True))

    def state(self, desk: str) -> DeskState:
        return self.read(self.keys.state(desk), DeskState) or DeskState(name=desk)

    def states(self) -> list[DeskState]:
        states = readable(DeskState, self.raw_states(self.desk_names()).values())
        return [state for state in states if state.exists]

    def read(self, key: str, kind: type[R]) -> R | None:
        raw = self.redis.get(key)
        return kind.decode(raw, key) if raw else None

    def audit(self, limit: int) -> list[AuditEntry]:
        entries = self.redis.xrevrange(self.keys.audit, count=limit)
        return readable(AuditEntry, (fields.get(b"entry") for _, fields in entries))
