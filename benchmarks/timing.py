"""Timing calls side by side, and judging the ratios."""

import statistics
import time
from collections.abc import Callable


def race(rounds: int, runs: dict[str, Callable[[], object]]) -> dict[str, float]:
    """The median seconds of each run, over rounds in which all take a turn."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    for name, median in medians.items():
        print(f"  {name:<58}{median:>9.3f} s")
    return medians


def judge(what: str, value: float, *, at_least: float | None = None, at_most: float = 0) -> bool:
    met = value <= at_most if at_least is None else value >= at_least
    target = f"at most {at_most:g}" if at_least is None else f"at least {at_least:g}"
    print(f"{what}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})")
    return met
