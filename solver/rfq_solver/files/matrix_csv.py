"""A correlation or covariance matrix from a CSV file whose rows and columns name the assets."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from rfq_solver.arrays import Floats
from rfq_solver.desk.fields import shown
from rfq_solver.errors import InputError
from rfq_solver.files.delimited import SEPARATORS, UnclosedQuoteError, split_rows
from rfq_solver.files.numbers import read_both_ways
from rfq_solver.files.text import folded, read_text

Row = tuple[int, list[str]]
AssetNamed = Callable[[str], str | None]
_MOST_TITLE_ROWS = 20


def read_matrix(path: Path, ids: Sequence[str]) -> Floats:
    """The matrix in the order of `ids`. The file may list more assets, in any order."""
    asset_named, text = _matcher(ids), read_text(path)
    header, rows = max(
        (_split(text, separator, asset_named) for separator in reversed(SEPARATORS)),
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


def _matcher(ids: Sequence[str]) -> AssetNamed:
    """Case, spacing and how accents are encoded do not matter, unless they tell assets apart."""
    exact, loose = set(ids), {folded(name): name for name in ids}
    if len(loose) < len(exact):
        loose = {}
    return lambda cell: cell if cell in exact else loose.get(folded(cell))


def _split(text: str, separator: str, asset_named: AssetNamed) -> tuple[list[str], list[Row]]:
    """The heading, which is the early row that names most assets, and the rows below it."""
    try:
        numbered = enumerate(split_rows(text, separator), 1)
        rows = [(line, [cell.strip() for cell in cells]) for line, cells in numbered]
    except UnclosedQuoteError:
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
    cells = pl.Series([cell for _, row in rows for cell in row]).str.normalize("NFKC")
    read = read_both_ways(cells.str.strip_suffix("%").str.strip_chars())
    commas = cells.str.contains(",", literal=True).arg_true()
    readings = [read.point, read.comma] if len(commas) else [read.point]
    values = min(readings, key=lambda each: int(np.isnan(each).sum()))
    if np.isnan(values).any():
        at = int(np.argmax(np.isnan(values)))
        raise InputError(
            f"line {rows[at // len(rows)][0]}: {shown(cells[at])} is not a number like the "
            "others; mend it"
        )
    if len(commas) and not np.isnan(readings).any():
        raise InputError(
            f"line {rows[commas[0] // len(rows)][0]}: the comma in {shown(cells[commas[0]])} may "
            "be a decimal mark or a thousands separator; save the file without thousands separators"
        )
    in_percent = cells.str.ends_with("%").to_numpy()
    return np.where(in_percent, values / 100, values).reshape(len(rows), -1)
