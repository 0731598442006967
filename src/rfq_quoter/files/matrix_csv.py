"""A correlation or covariance matrix from a CSV file whose rows and columns name the assets."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rfq_quoter.files.text import read_text
from rfq_quoter.solver.arrays import Floats
from rfq_quoter.solver.errors import InputError
from rfq_quoter.solver.fields import shown

Row = tuple[int, list[str]]
_MOST_TITLE_ROWS = 20
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# "1,234" is a thousand to some and one and a bit to others.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_matrix(path: Path, ids: Sequence[str]) -> Floats:
    """The matrix in the order of `ids`. The file may list more assets, in any order."""
    exact = set(ids)
    folded = {name.casefold(): name for name in ids} if _distinct_in_any_case(ids) else {}

    def asset_named(cell: str) -> str | None:
        return cell if cell in exact else folded.get(cell.casefold())

    text = read_text(path)
    header, rows = max(
        (_split(text, delimiter, folded.keys() | exact) for delimiter in ",;\t|"),
        key=lambda table: sum(asset_named(cell) is not None for cell in table[0]),
    )
    first = next((place for place, cell in enumerate(header) if asset_named(cell)), 0)
    labels = _label_column(rows, first, folded.keys() | exact)
    # R writes no heading above the row labels.
    header = [""] * (labels + 1 - first) + header
    columns = _places([asset_named(cell) for cell in header], ids, "column")
    lines = _places(
        [asset_named("".join(cells[labels : labels + 1])) for _, cells in rows], ids, "row"
    )
    return _numbers([rows[line] for line in lines], columns, len(_trimmed(header)))


def _distinct_in_any_case(ids: Sequence[str]) -> bool:
    return len({name.casefold() for name in ids}) == len(ids)


def _is_asset(cell: str, names: set[str]) -> bool:
    return cell in names or cell.casefold() in names


def _split(text: str, delimiter: str, names: set[str]) -> tuple[list[str], list[Row]]:
    """The heading, which is the early row that names most assets, and the rows below it."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return [], []
    rows = [row for row in rows if any(row[1])]
    counts = [sum(_is_asset(cell, names) for cell in cells) for _, cells in rows[:_MOST_TITLE_ROWS]]
    if not counts:
        return [], []
    heading = counts.index(max(counts))
    return rows[heading][1], [row for row in rows[heading + 1 :] if row[1] != rows[heading][1]]


def _label_column(rows: list[Row], first_asset_column: int, names: set[str]) -> int:
    return max(
        range(first_asset_column + 1),
        key=lambda column: sum(
            _is_asset(cells[column], names) for _, cells in rows if column < len(cells)
        ),
    )


def _places(labels: list[str | None], ids: Sequence[str], kind: str) -> list[int]:
    places: dict[str, int] = {}
    for place, label in enumerate(labels):
        if label is not None and places.setdefault(label, place) != place:
            raise InputError(f"two {kind}s are labelled {label!r}; keep one")
    for name in ids:
        if name not in places:
            raise InputError(
                f"no {kind} is labelled {name!r}; the heading and the first column must both "
                "name every asset"
            )
    return [places[name] for name in ids]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def _numbers(rows: list[Row], columns: list[int], width: int) -> Floats:
    for line, cells in rows:
        if not max(columns) < len(_trimmed(cells)) <= width:
            raise InputError(f"line {line} has {len(_trimmed(cells))} cells, the heading {width}")
    table = [(line, [cells[column] for column in columns]) for line, cells in rows]
    texts = [cell for _, cells in table for cell in cells]
    decimal_comma = not any("." in cell for cell in texts) and any(
        "," in cell and not _THOUSANDS.fullmatch(cell) for cell in texts
    )
    return np.array(
        [[_number(cell, line, decimal_comma) for cell in cells] for line, cells in table]
    )


def _number(cell: str, line: int, decimal_comma: bool) -> float:
    text = (cell.replace(",", ".") if decimal_comma else cell).replace("−", "-")
    digits = text.removesuffix("%").rstrip()
    if not _NUMBER.fullmatch(digits):
        raise InputError(
            f"line {line}: {shown(cell)} is not a plain number; write it with one kind of decimal "
            "mark and no thousands separator"
        )
    return float(digits) / (100 if text.endswith("%") else 1)
