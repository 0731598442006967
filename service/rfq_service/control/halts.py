"""The kill switch."""

import time
from typing import Protocol

import structlog

from rfq_service.store import members
from rfq_service.store.errors import NotFoundError, StoreUnavailableError, store_errors
from rfq_service.store.records import AssetList, Halt
from rfq_service.store.state import WHOLE_DESK, DeskState, Switch
from rfq_service.store.store import Store
from rfq_service.store.transaction import Transaction

CONFIRM_SECONDS = 1.0

log = structlog.get_logger()


class Memory(Protocol):
    """What the replica in this process remembers, which may be more than Redis does."""

    def states(self) -> dict[str, DeskState]: ...

    def has_asset(self, desk: str, asset: str) -> bool: ...

    def adopt(self, state: DeskState) -> None: ...


class Halts:
    def __init__(self, store: Store, memory: Memory | None) -> None:
        self._store = store
        self._memory = memory

    def switch(self, desk: str | None, asset: str | None, switch: Switch) -> list[Halt]:
        """Set a switch, whose stamp is filled in here. Returns the halts then in force."""
        try:
            with store_errors():
                states = self._switch_in_store(desk, asset, switch)
        except StoreUnavailableError as error:
            if not (switch.halted and self._halt_in_memory(desk, asset, switch)):
                raise
            raise StoreUnavailableError(
                f"{error}. The halt holds in this process only, and reaches the others when "
                "Redis is back"
            ) from error
        try:
            with store_errors():
                confirmed = members.await_replicas(
                    self._store, states, timeout_seconds=CONFIRM_SECONDS
                )
        except StoreUnavailableError:
            confirmed = False
        if not confirmed:
            log.warning("not every replica has confirmed", halted=switch.halted, desk=desk)
        return [halt for state in states for halt in state.halts()]

    def _remembered(self) -> dict[str, DeskState]:
        return self._memory.states() if self._memory else {}

    def _switch_in_store(
        self, desk: str | None, asset: str | None, switch: Switch
    ) -> list[DeskState]:
        known = self._remembered()
        known |= {s.name: s.merge(known.get(s.name)) for s in self._store.states()}
        targets = self._targets(known, desk, asset, ask_store=True)
        action = "halt" if switch.halted else "resume"

        def change(transaction: Transaction) -> list[DeskState]:
            for target in targets:
                state = transaction.state(target.name).merge(target)
                transaction.save(_switched(state, asset, switch, transaction.now))
                transaction.audit(
                    switch.actor, action, state.name, asset=asset, reason=switch.reason
                )
            return list(transaction.saved.values())

        return self._store.transact(change)

    def _halt_in_memory(self, desk: str | None, asset: str | None, switch: Switch) -> bool:
        if self._memory is None:
            return False
        try:
            targets = self._targets(self._remembered(), desk, asset, ask_store=False)
        except NotFoundError:
            return False
        for state in targets:
            self._memory.adopt(_switched(state, asset, switch, time.time_ns() // 1000))
            log.warning("halted without Redis", desk=state.name, asset=asset, actor=switch.actor)
        return True

    def _targets(
        self, known: dict[str, DeskState], desk: str | None, asset: str | None, *, ask_store: bool
    ) -> list[DeskState]:
        states = [s for name, s in sorted(known.items()) if s.exists and desk in (None, name)]
        if not states:
            raise NotFoundError("desk", f"there is no desk {'yet' if desk is None else repr(desk)}")
        if asset is not None:
            states = [state for state in states if self._has_asset(state, asset, ask_store)]
        if not states:
            raise NotFoundError("asset", f"there is no asset {asset!r}")
        return states

    def _has_asset(self, state: DeskState, asset: str, ask_store: bool) -> bool:
        if asset == WHOLE_DESK:
            return False
        if asset in state.switches or (self._memory and self._memory.has_asset(state.name, asset)):
            return True
        key = self._store.keys.assets(state.name)
        assets = self._store.read(key, AssetList) if ask_store else None
        return assets is not None and asset in assets.ids


def _switched(state: DeskState, asset: str | None, switch: Switch, now: int) -> DeskState:
    stamped = switch.but(stamp=state.next_stamp(now))
    return state.with_parts(switches={asset or WHOLE_DESK: stamped})
