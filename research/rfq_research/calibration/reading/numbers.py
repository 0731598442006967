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
from rfq_solver.files.numbers import Readings, read_both_ways


@dataclass(frozen=True)
class Numbers:
    """`values` is NaN where a cell is empty, says it is missing, or is `unreadable`."""

    values: Floats
    unreadable: Mask


def read_numbers(
    table: Table, indexes: Sequence[int], texts: Sequence[pl.Series] | None = None
) -> list[Numbers]:
    """Columns of one file, read together since they share a decimal mark.

    `texts` stand in for the columns' own cells, where a unit has been taken off them.
    """
    readings = [read_both_ways(text) for text in texts or map(table.column, indexes)]
    file_votes = sum(each.votes_for_point for each in readings)
    columns = []
    for index, each in zip(indexes, readings, strict=True):
        first, second = each.point, each.comma
        if each.ambiguous.any() and not _point_is_decimal(table, index, each, file_votes):
            first, second = second, first
        values = np.where(np.isnan(first), second, first)
        columns.append(Numbers(values, np.isnan(values) & ~each.missing))
    return columns


def _point_is_decimal(table: Table, index: int, readings: Readings, file_votes: int) -> bool:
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
