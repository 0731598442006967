"""Halts that Redis did not take, in a file that the processes of one server map into memory.

    mark, 8 random bytes | length, u32 | a record

Its room is claimed beforehand, so it can be written on a full disk. Nothing is ever taken out:
a halt here is outranked by the resume that ends it.
"""

import fcntl
import mmap
import os
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import structlog

from rfq_service.store.errors import UnreadableError
from rfq_service.store.records import Record
from rfq_service.store.state import DeskState

SIZE_BYTES = 1 << 20
_HEAD = struct.Struct("<8sI")
_MARK_BYTES = 8

log = structlog.get_logger()


class _Contents(Record):
    states: dict[str, DeskState]


class HaltFile:
    def __init__(self, path: Path) -> None:
        """Raises OSError if there is no room for it."""
        self._name = str(path)
        self._threads = threading.Lock()
        with path.open("ab") as file:
            file.write(bytes(max(0, SIZE_BYTES - file.tell())))
        self._file = path.open("r+b")
        self._map = mmap.mmap(self._file.fileno(), SIZE_BYTES)
        self._seen = bytes(_MARK_BYTES)

    def close(self) -> None:
        self._map.close()
        self._file.close()

    def has_news(self) -> bool:
        """Cheap enough to ask for each quote."""
        return self._map[:_MARK_BYTES] != self._seen

    @contextmanager
    def news(self) -> Iterator[list[DeskState]]:
        """They count as seen only afterwards, so no other thread quotes before they apply."""
        with self._locked():
            mark, states = self._map[:_MARK_BYTES], self._read()
        yield list(states.values())
        self._seen = mark

    def add(self, states: list[DeskState]) -> bool:
        """False if they do not fit."""
        with self._locked():
            known = self._read()
            for state in states:
                switches = DeskState(name=state.name, switches=state.switches)
                known[state.name] = switches.merge(known.get(state.name))
            record = _Contents(states=known).encode()
            if _HEAD.size + len(record) > SIZE_BYTES:
                return False
            contents = _HEAD.pack(os.urandom(_MARK_BYTES), len(record)) + record
            self._map[: len(contents)] = contents
        return True

    def _read(self) -> dict[str, DeskState]:
        _, length = _HEAD.unpack_from(self._map)
        if length:
            try:
                record = self._map[_HEAD.size : _HEAD.size + length]
                return _Contents.decode(record, self._name).states
            except UnreadableError:
                log.error("halts that Redis did not take cannot be read", file=self._name)
        return {}

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self._threads:
            fcntl.flock(self._file, fcntl.LOCK_EX)
            try:
                yield
            finally:
                fcntl.flock(self._file, fcntl.LOCK_UN)
