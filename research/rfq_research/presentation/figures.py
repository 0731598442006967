"""Numbers as printouts and reports show them."""

import math


def figure(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "–"
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    if 1e-7 <= abs(value) < 1e-3:
        return f"{value:.{digits - 1 - math.floor(math.log10(abs(value)))}f}".rstrip("0")
    return f"{value:,.{digits}g}"


def with_error(value: float | None, stderr: float | None) -> str:
    """To the precision that the error allows: `12.1 ± 0.6`."""
    if value is None or not stderr or stderr < 1e-9 * abs(value):
        return figure(value)
    decimals = -math.floor(math.log10(stderr / 3))
    shown = (f"{round(each, decimals) + 0.0:,.{max(decimals, 0)}f}" for each in (value, stderr))
    return " ± ".join(shown)


def percent(value: float | None) -> str:
    return "–" if value is None else f"{value:.1%}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}" + ("" if count == 1 else "s")


def band(low: float | None, high: float | None) -> str:
    """Of positions. An end is None where there is none."""
    if low is None:
        return "at any position" if high is None else f"up to {figure(high, 3)}"
    return f"from {figure(low, 3)} " + ("up" if high is None else f"to {figure(high, 3)}")
