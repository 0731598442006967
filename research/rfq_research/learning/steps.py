"""How far one recompute may move a figure: a step from where it stands."""

from collections.abc import Sequence

from rfq_research.calibration.arrays import significant

DIGITS = 5


def by_factor(target: float, standing: Sequence[float], step: float) -> float:
    """`standing` is the live figure, with the desk's own beside it if that was just sent."""
    return _within(target, min(standing) / (1 + step), max(standing) * (1 + step))


def by_amount(target: float, standing: Sequence[float], amount: float) -> float:
    return _within(target, min(standing) - amount, max(standing) + amount)


def _within(target: float, least: float, most: float) -> float:
    return float(min(max(significant(target, DIGITS), least), most))
