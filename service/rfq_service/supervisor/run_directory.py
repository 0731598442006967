"""A private directory for files that the HTTP processes share while they run."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PREFIX = "rfq-run-"
# Every quote writes to memory-mapped metrics, which on a disk can wait behind an fsync.
IN_MEMORY = Path("/dev/shm")
# Spares a directory that another server has made and is about to lock.
ABANDONED_SECONDS = 60


@contextmanager
def run_directory() -> Iterator[Path]:
    """Removed at exit or, after `kill -9`, by a later start."""
    parent = IN_MEMORY if os.access(IN_MEMORY, os.W_OK) else Path(tempfile.gettempdir())
    for old in parent.glob(f"{PREFIX}*"):
        with suppress(OSError):
            found = old.lstat()
            if found.st_uid == os.geteuid() and time.time() - found.st_mtime > ABANDONED_SECONDS:
                with _locked(old):
                    shutil.rmtree(old)
    with tempfile.TemporaryDirectory(prefix=PREFIX, dir=parent) as name, _locked(Path(name)):
        yield Path(name)


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
