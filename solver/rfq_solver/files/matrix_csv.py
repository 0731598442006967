"""A correlation or covariance matrix from a CSV file whose rows and columns name the assets."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.desk.fields import shown
from rfq_solver.errors import InputError
from rfq_solver.files.text import read_text

Row = tuple[int, list[str]]
AssetNamed = Callable[[str], str | None]
_MOST_TITLE_ROWS = 20
# For each decimal mark: a number, its thousands perhaps set apart by the other mark or a space.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)? ?%?"
    )
    for mark, other in (".,", ",.")
}


def read_matrix(path: Path, ids: Sequence[str]) -> Floats:
    """The matrix in the order of `ids`. The file may list more assets, in any order."""
    asset_named, text = _matcher(ids), read_text(path)
    header, rows = max(
        (_split(text, delimiter, asset_named) for delimiter in ",;\t|"),
        key=lambda table: sum(asset_named(cell) is not None for cell in table[0]),
    )
    votes = Counter(
        column for _, cells in rows for column, cell in enumerate(cells) if asset_named(cell)
    )
    labels = votes.most_common(1)[0][0] if votes else 0
    if labels == 0 and rows and len(_trimmed(rows[0][1])) == len(_trimmed(header)) + 1:
        header = ["", *header] if asset_named(header[0]) else header  # as R writes it
    columns = _places([asset_named(cell) for cell in header], ids, "column")
    names = [asset_named(cells[labels]) if labels < len(cells) else None for _, cells in rows]
    wanted = [rows[place] for place in _places(names, ids, "row")]
    width = max(len(_trimmed(header)), labels + 1)
    for line, cells in wanted:
        if not max(columns) < len(_trimmed(cells)) <= width or labels in columns:
            raise InputError(f"line {line} has {len(_trimmed(cells))} cells, the heading {width}")
    return _numbers([(line, [cells[column] for column in columns]) for line, cells in wanted])


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _matcher(ids: Sequence[str]) -> AssetNamed:
    """Case, spacing and how accents are encoded do not matter, unless they tell assets apart."""
    exact, folded = set(ids), {_folded(name): name for name in ids}
    if len(folded) < len(exact):
        folded = {}
    return lambda cell: cell if cell in exact else folded.get(_folded(cell))


def _split(text: str, delimiter: str, asset_named: AssetNamed) -> tuple[list[str], list[Row]]:
    """The heading, which is the early row that names most assets, and the rows below it."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return [], []
    rows = [row for row in rows if any(row[1])]
    counts = [
        sum(bool(asset_named(cell)) for cell in cells) for _, cells in rows[:_MOST_TITLE_ROWS]
    ]
    if not counts:
        return [], []
    heading = counts.index(max(counts))
    return rows[heading][1], [row for row in rows[heading + 1 :] if row[1] != rows[heading][1]]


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


def _numbers(rows: list[Row]) -> Floats:
    """One decimal mark must fit every cell. A point is assumed only where it is the only mark."""
    cells = [
        (line, unicodedata.normalize("NFKC", cell).replace("−", "-"))
        for line, row in rows
        for cell in row
    ]
    with_comma = next((found for found in cells if "," in found[1]), None)
    misfits = {
        mark: [found for found in cells if not _NUMBERS[mark].fullmatch(found[1])]
        for mark in (".," if with_comma else ".")
    }
    mark = min(misfits, key=lambda mark: len(misfits[mark]))
    if misfits[mark]:
        line, cell = misfits[mark][0]
        raise InputError(f"line {line}: {shown(cell)} is not a number like the others; mend it")
    if with_comma and not any(misfits.values()):
        raise InputError(
            f"line {with_comma[0]}: the comma in {shown(with_comma[1])} may be a decimal mark or "
            "a thousands separator; save the file without thousands separators"
        )
    plain = str.maketrans({" ": None, "'": None, "%": None, ".": None, ",": None} | {mark: "."})
    values = [float(cell.translate(plain)) / (100 if "%" in cell else 1) for _, cell in cells]
    return np.array(values).reshape(len(rows), -1)
