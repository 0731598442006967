"""Keeps the interpreter's own pauses short while it serves quotes."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# How long a thread that loads a model or renders /metrics may keep the GIL from a quote.
SWITCH_SECONDS = 0.0005


@contextmanager
def short_pauses() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_SECONDS)
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(before)


def exempt_from_collection() -> None:
    """A full collection walks every object of numba and scipy, and stops all quotes meanwhile.

    Cycles that exist now are never collected, so call this a fixed number of times.
    """
    gc.freeze()
