"""The market's clock: the time of quotes, outcomes and market data.

It is the machine's, unless a simulation runs it ahead. Jobs, leases and the schedule never do.
"""

import time
from pathlib import Path


class Clock:
    """`file` holds the seconds by which this clock is ahead. Every process reads the same one."""

    def __init__(self, file: Path | None = None) -> None:
        self._file = file

    def ahead_seconds(self) -> float:
        return 0.0 if self._file is None else float(self._file.read_bytes())

    def now(self) -> float:
        return time.time() + self.ahead_seconds()

    def run_ahead_to(self, epoch_seconds: float) -> None:
        assert self._file is not None, "the machine's clock cannot be set"
        draft = self._file.with_suffix(".part")
        draft.write_text(repr(epoch_seconds - time.time()))
        draft.replace(self._file)
