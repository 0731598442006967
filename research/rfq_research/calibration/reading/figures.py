"""Figures of a log that need judging: counts of dealers, and prices at or below zero."""

import numpy as np

from rfq_research.calibration.arrays import Floats, Ints, Mask, group_rows
from rfq_research.calibration.findings import Findings
from rfq_research.calibration.reading.columns import words
from rfq_research.calibration.reading.numbers import read_numbers
from rfq_research.calibration.reading.table import MOST_UNREADABLE, Table

_OTHERS = frozenset(("competitors", "competing", "other", "others"))
_MOST_DEALERS = 100


def read_dealers(table: Table, usable: Mask, findings: Findings) -> Floats:
    """This dealer included, and NaN where the log does not say."""
    unknown = np.full(len(table.rows), np.nan)
    if "dealers" not in table.roles:
        return unknown
    index = table.roles["dealers"]
    name, (numbers,) = table.header[index], read_numbers(table, [index])
    if "dealers" in table.source.columns:
        table.refuse_if_common(index, numbers.unreadable, "a number", "Give a count of dealers")
    elif numbers.unreadable.mean() > MOST_UNREADABLE:
        findings.warnings.append(
            f"{table.file}, column {name!r}: it holds no counts of dealers, so it is not used."
        )
        del table.roles["dealers"]
        return unknown
    dealers = numbers.values
    if _OTHERS.intersection(words(name)):
        findings.readings.append(f"{table.file}: {name!r} counts the others, so you are added")
        dealers = dealers + 1
    whole = (dealers >= 1) & (dealers <= _MOST_DEALERS) & (dealers == np.round(dealers))
    faulty = usable & ~whole & (numbers.unreadable | ~np.isnan(dealers))
    reason = f"the number of dealers is not a whole number from 1 to {_MOST_DEALERS}"
    findings.leave_out(table.file, reason, table.rows[faulty], "the effect of competition")
    return np.where(whole, dealers, np.nan)


def blank_placeholders(figures: dict[str, Floats], asset: Ints) -> None:
    """Systems write 0 or -1 for a price that they do not have, but a spread's may really be so.

    A placeholder is always the same number, where real mids below zero differ or are all there is.
    """
    mid = figures.get("mid", np.full(len(asset), np.nan))
    signed = np.zeros(len(asset), dtype=bool)
    if (mid < 0).any():
        for rows in group_rows(asset + 1, int(asset.max()) + 2):
            below = np.unique(mid[rows][mid[rows] < 0])
            signed[rows] = len(below) > (2 if (mid[rows] > 0).any() else 0)
    for role in {"price", "mid", "later_mid"} & figures.keys():
        figures[role][(figures[role] <= 0) & ~signed] = np.nan
