"""What a backtest must know of a calibration, and a desk has no key for.

It is kept at the end of the desk file, as TOML in comments that start with `#:`.
"""

import tomllib
from datetime import date
from pathlib import Path
from typing import Literal

import tomli_w
from pydantic import BaseModel, ValidationError

from rfq_solver.errors import InputError
from rfq_solver.files.text import CodePageError, read_text

_MARK = "#:"
_OPENING = "# For rfq backtest: the data that this desk was fitted on, and each tier's clients."


class Provenance(BaseModel, frozen=True):
    format: Literal[1] = 1
    # The date of the last RFQ or price that calibration saw.
    fitted_until: date
    split: date | None = None
    clients: dict[str, list[str]] = {}

    def comments(self) -> str:
        lines = tomli_w.dumps(self.model_dump(exclude_none=True)).split("\n")
        return "\n".join(["", _OPENING, *(f"{_MARK} {line}" for line in lines if line), ""])


def read_provenance(desk_file: Path) -> Provenance | None:
    """None for a desk that `rfq calibrate` did not write."""
    if not desk_file.is_file():
        return None
    try:
        text = read_text(desk_file)
    except CodePageError as error:
        text = error.as_latin
    _, opening, rest = text.partition(_OPENING)
    if not opening:
        return None
    lines = [line.removeprefix(_MARK) for line in rest.split("\n") if line.startswith(_MARK)]
    try:
        return Provenance.model_validate(tomllib.loads("\n".join(lines)))
    except (tomllib.TOMLDecodeError, ValidationError):
        raise InputError(
            f"{desk_file}: the closing comments that start with {_MARK} are damaged, or of a "
            "later format. Calibrate again, or remove them with the line above them"
        ) from None
