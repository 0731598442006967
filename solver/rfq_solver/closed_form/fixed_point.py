"""Solving step(x) = 0 by Anderson's method, where x + step(x) is a fair next guess."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from rfq_solver.arrays import Floats

Found = TypeVar("Found")
_MEMORY = 5
_LONGEST_STEP = 1.5
# Extrapolation is trusted only this close, and given up after this many rounds without a new best.
_CLOSE, _PATIENCE = 1.0, 8


def settle(
    step: Callable[[Floats], tuple[Floats, Found]],
    start: Floats,
    least: Floats,
    tolerance: float,
    most_rounds: int,
) -> tuple[Found, int] | None:
    """What `step` found where it was shorter than `tolerance`, and the rounds that it took."""
    point, damping = start, 1.0
    points: list[Floats] = []
    steps: list[Floats] = []
    best, stalled, plain_rounds = np.inf, 0, 0
    for rounds in range(1, most_rounds + 1):
        change, found = step(point)
        size = float(np.abs(change).max())
        if size <= tolerance:
            return found, rounds
        if not np.isfinite(size):
            return None
        best, stalled = min(best, size), 0 if size < 0.98 * best else stalled + 1
        if stalled > _PATIENCE and not plain_rounds:
            # Plain, shorter steps follow the slope past a shelf on which extrapolation circles.
            damping, plain_rounds = max(damping * 0.6, 0.1), int(10 / damping)
        if plain_rounds or size > _CLOSE:
            points, steps = [], []
        if plain_rounds:
            plain_rounds, best, stalled = plain_rounds - 1, np.inf, 0
        points, steps = [*points[-_MEMORY:], point], [*steps[-_MEMORY:], change]
        move = damping * np.clip(change, -_LONGEST_STEP, _LONGEST_STEP)
        if len(points) > 1:
            turns, strides = np.diff(steps, axis=0), np.diff(points, axis=0)
            mix = np.linalg.lstsq(turns.T, change, rcond=1e-4)[0]
            move -= mix @ (strides + damping * turns)
            move *= min(1.0, _LONGEST_STEP / np.abs(move).max())
        point = np.maximum(point + move, least)
    return None
