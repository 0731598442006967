"""Checks on a caller's values. Each raises `RequestError`, naming the field."""

import numbers
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

from rfq_solver.desk.fields import LARGEST, SMALLEST, shown, suggestion
from rfq_solver.errors import RequestError

# `buy` and `sell` are the client's, as in FIX: the client sells at the dealer's bid.
SIDES: dict[str, Literal["bid", "ask"]] = {"bid": "bid", "sell": "bid", "ask": "ask", "buy": "ask"}


def dealer_side(side: object) -> Literal["bid", "ask"]:
    if isinstance(side, str) and (known := SIDES.get(side.lower())):
        return known
    raise RequestError("side", f"must be bid, ask, buy or sell, not {shown(side)}")


def finite(field: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise RequestError(field, f"must be a number, not {shown(value)}")
    try:
        number = float(value)
    except (OverflowError, ValueError):
        number = float("nan")
    if not abs(number) <= LARGEST:
        raise RequestError(
            field, f"must be a finite number within ±{LARGEST:g}, not {shown(value)}"
        )
    return number


def positive(field: str, value: object) -> float:
    if type(value) is float and SMALLEST <= value <= LARGEST:
        return value
    number = finite(field, value)
    if number < SMALLEST:
        least = "above 0" if number <= 0 else f"at least {SMALLEST:g}"
        raise RequestError(field, f"must be {least}, not {shown(value)}")
    return number


def whole(field: str, value: object, least: int, most: int) -> int:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number <= most:
            return number
    raise RequestError(field, f"must be a whole number from {least} to {most}, not {shown(value)}")


def valid_seed(seed: object) -> int:
    return whole("seed", seed, 0, 2**64 - 1)


def unknown(field: str, kind: str, name: object, known: Iterable[str]) -> RequestError:
    names = list(known)
    hint = suggestion(name, names) if names else f"; the desk has no {kind}s"
    return RequestError(field, f"unknown {kind} {shown(name)}{hint}")
