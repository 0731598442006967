"""Numbers in any spelling. `1,234` and `1.234` are settled by the cells around them, or asked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from rfq_research.calibration.arrays import Floats, Mask
from rfq_research.calibration.options import DecimalMark
from rfq_research.calibration.reading.table import Table
from rfq_solver.errors import InputError

_MISSING = r"(?i)^(n\.?/?a\.?|nan|null|none|nil|n\.?d\.?|[-–—.:?]+|#.*)$"
_CURRENCY = r"[$€£¥₹]|\b(USD|EUR|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK)\b"
_GROUPED = r"^[-+]?(\d*|[1-9]\d{0,2}(GROUP\d{2,3})*GROUP\d{3})(MARK\d*)?([eE][-+]?\d+)?$"
# US Treasuries are quoted in 32nds: 99-16+ is 99 + 16.5/32, and 99-162 is 99 + 16.25/32.
_THIRTY_SECONDS = r"^(?<whole>\d{2,3})-(?<ticks>[0-2]\d|3[01])(?<eighths>[0-7+])?$"


@dataclass(frozen=True)
class Numbers:
    """`values` is NaN where a cell is empty, says it is missing, or is `unreadable`."""

    values: Floats
    unreadable: Mask


@dataclass(frozen=True)
class _Readings:
    """A column read with each decimal mark; NaN where that mark cannot be meant."""

    point: Floats
    comma: Floats
    missing: Mask

    @property
    def votes_for_point(self) -> int:
        only_point = np.isnan(self.comma) & ~np.isnan(self.point)
        only_comma = np.isnan(self.point) & ~np.isnan(self.comma)
        return int(only_point.sum() - only_comma.sum())

    @property
    def ambiguous(self) -> Mask:
        return np.abs(self.point - self.comma) > 0


def read_numbers(
    table: Table, indexes: Sequence[int], texts: Sequence[pl.Series] | None = None
) -> list[Numbers]:
    """Columns of one file, read together since they share a decimal mark.

    `texts` stand in for the columns' own cells, where a unit has been taken off them.
    """
    readings = [_read_both_ways(text) for text in texts or map(table.column, indexes)]
    file_votes = sum(each.votes_for_point for each in readings)
    columns = []
    for index, each in zip(indexes, readings, strict=True):
        first, second = each.point, each.comma
        if each.ambiguous.any() and not _point_is_decimal(table, index, each, file_votes):
            first, second = second, first
        values = np.where(np.isnan(first), second, first)
        columns.append(Numbers(values, np.isnan(values) & ~each.missing))
    return columns


def _point_is_decimal(table: Table, index: int, readings: _Readings, file_votes: int) -> bool:
    position = int(np.argmax(readings.ambiguous))
    cell = table.column(index)[position]
    if readings.votes_for_point:
        return readings.votes_for_point > 0
    if table.separator is None and "." in cell:
        return True
    if table.source.decimal is not None:
        return table.source.decimal is DecimalMark.POINT
    if file_votes and table.separator is not None:
        return file_votes > 0
    if table.separator != ";" and "." in cell:
        return True
    # Prices of three decimals do not all end in 000, as round sizes do.
    if re.search(r"\d,000$", cell) and table.separator == ",":
        return True
    raise InputError(
        f"{table.where(index, position)}: {cell!r} could be {readings.point[position]:g} or "
        f"{readings.comma[position]:g}, and no other cell says which. "
        "Pass --decimal point or --decimal comma"
    )


def _read_both_ways(text: pl.Series) -> _Readings:
    point = text.cast(pl.Float64, strict=False).to_numpy().copy()
    point[~np.isfinite(point)] = np.nan
    either_way = text.str.contains(r"^[-+]?(\d+|[1-9]\d{0,2}\.\d{3})$").fill_null(False).to_numpy()
    comma = np.full(len(text), np.nan)
    digits = text.filter(either_way).str.replace(".", "", literal=True)
    comma[either_way] = digits.cast(pl.Float64, strict=False).to_numpy()
    missing = text.is_null().to_numpy().copy()

    # Only what is not a plain number takes the slow way.
    odd = np.isnan(point) & ~missing
    if odd.any():
        frame = text.filter(odd).to_frame("cell").lazy()
        cell = pl.col("cell")
        read = (
            frame.select(missing=cell.str.contains(_MISSING), cell=_plain(cell))
            .select(
                "missing",
                point=pl.coalesce(_with_marks(cell, ".", ","), _in_thirty_seconds(cell)),
                comma=_with_marks(cell, ",", "."),
            )
            .collect()
        )
        for target, name in ((point, "point"), (comma, "comma")):
            values = read[name].to_numpy()
            target[odd] = np.where(np.isfinite(values), values, np.nan)
        missing[odd] = read["missing"].to_numpy()
    return _Readings(point, comma, missing)


def _plain(cell: pl.Expr) -> pl.Expr:
    """Without currency signs and spacing, and with any minus sign in front."""
    return (
        cell.str.normalize("NFKC")
        .str.replace_all(_CURRENCY, "")
        .str.replace_all("[−–]", "-")
        .str.strip_chars(" '")
        .str.replace_all(r"[ '’](\d{3})", "${1}")
        .str.replace(r"^\((.+)\)$|^(.+)-$", "-${1}${2}")
    )


def _with_marks(cell: pl.Expr, decimal: str, group: str) -> pl.Expr:
    pattern = _GROUPED.replace("GROUP", re.escape(group)).replace("MARK", re.escape(decimal))
    bare = cell.str.replace_all(group, "", literal=True).str.replace(decimal, ".", literal=True)
    return pl.when(cell.str.contains(pattern)).then(bare.cast(pl.Float64, strict=False))


def _in_thirty_seconds(cell: pl.Expr) -> pl.Expr:
    parts = cell.str.extract_groups(_THIRTY_SECONDS).struct
    eighths = parts["eighths"].replace("+", "4").cast(pl.Float64, strict=False).fill_null(0)
    whole, ticks = (parts[name].cast(pl.Float64, strict=False) for name in ("whole", "ticks"))
    return whole + (ticks + eighths / 8) / 32
