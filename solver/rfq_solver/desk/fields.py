"""What every table of the desk file shares: strict numbers, and no unknown keys."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rfq_solver.errors import DeskError, Problem

# Products of a few such numbers stay far inside the range of a float.
LARGEST = 1e24
SMALLEST = 1e-24


def _not_vanishing(value: float) -> float:
    if 0 < value < SMALLEST:
        raise ValueError(f"is too small to compute with: the least is {SMALLEST:g}")
    return value


def _printable(text: str) -> str:
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ValueError("must not hold control characters")
    if text != text.strip():
        raise ValueError("must not begin or end with a space")
    return text


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST), AfterValidator(_not_vanishing)
]
Positive = Annotated[
    float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST), AfterValidator(_not_vanishing)
]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=128), AfterValidator(_printable)]


def shown(value: object) -> str:
    """A user's value as it appears in a message: quoted, escaped and short."""
    try:
        text = repr(value)
    except ValueError:  # an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: object, known: Iterable[str]) -> str:
    """The nearest known name, or all of them if they are few."""
    by_folded = {name.casefold(): name for name in known}
    folded = word[:200].casefold() if isinstance(word, str) else ""
    nearest = difflib.get_close_matches(folded, by_folded, n=1)
    if nearest:
        return f"; did you mean {by_folded[nearest[0]]!r}?"
    return f"; use one of {', '.join(by_folded.values())}" if 0 < len(by_folded) <= 12 else ""


class Section(BaseModel):
    """An immutable table that names the nearest known key when it meets an unknown one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = cls.__pydantic_fields__
        if isinstance(data, Mapping) and not data.keys() <= known.keys():
            unknown = [key for key in data if key not in known][:5]
            raise DeskError(
                Problem(shown(key).strip("'"), f"unknown key{suggestion(key, known)}")
                for key in unknown
            )
        return data
