"""The unit of size: from a flag, the header, the cells or their magnitude, and otherwise asked."""

import re

import numpy as np
import polars as pl

from rfq_research.calibration.arrays import Floats, Mask
from rfq_research.calibration.findings import Findings
from rfq_research.calibration.reading.columns import words
from rfq_research.calibration.reading.numbers import read_numbers
from rfq_research.calibration.reading.table import Table
from rfq_solver.errors import InputError

_SCALES = {
    **dict.fromkeys(("k", "thousand", "thousands", "000", "000s", "tsd"), 1e3),
    **dict.fromkeys(("1000", "1000s", "x1000", "thous", "ths", "teur", "tusd", "tchf"), 1e3),
    **dict.fromkeys(("keur", "kusd", "kgbp", "kchf"), 1e3),
    **dict.fromkeys(("mm", "mn", "mio", "mln", "mil", "million", "millions"), 1e6),
    **dict.fromkeys(("bn", "billion", "billions"), 1e9),
    # A million in most markets, and a thousand on a US bond desk.
    "m": np.nan,
}
_COUNTS = frozenset(("shares", "lots", "contracts", "units"))
_OTHER_SCALES = frozenset(("hundreds", "100s", "lakh", "lakhs", "crore", "crores", "cr", "oku"))
_GLUED_UNIT = re.compile(r"(?i)(?<=usd|eur|gbp)(?=mm?\b|k\b)")
_SUFFIX = r"(?i)^(.*\d)\s*(k|mm|mn|mio|mln|m|bn)$"
# Sizes kept in thousands or millions seldom have a median this high.
_PLAINLY_UNITS = 2_000
_ASK = "Pass --size-unit 1, --size-unit 1000 or --size-unit 1000000"


def find_size(table: Table) -> None:
    """Under any name, the one spare column that is in thousands or millions is the size."""
    scaled = [
        index
        for index, name in enumerate(table.header)
        if index not in table.roles.values()
        and any(word in _SCALES for word in words(_GLUED_UNIT.sub(" ", name)))
    ]
    if len(scaled) == 1:
        table.roles.setdefault("size", scaled[0])


def split_suffix(column: pl.Series) -> tuple[pl.Series, pl.Series]:
    """`250k` as `250` and `k`."""
    parts = column.str.extract_groups(_SUFFIX).struct.unnest()
    return parts.to_series(0).fill_null(column), parts.to_series(1).str.to_lowercase()


def scale_sizes(
    table: Table,
    numbers: Floats,
    suffixes: pl.Series,
    told: float | None,
    findings: Findings,
    *,
    known_units: str | None,
) -> Floats:
    """Sizes in the asset's quantity unit. `known_units` is a reason to take them as they stand."""
    index = table.roles["size"]
    scales = np.ones(len(numbers))
    bare = suffixes.is_null().to_numpy()
    for suffix in suffixes.drop_nulls().unique():
        marked = (suffixes == suffix).fill_null(False).to_numpy()
        scales[marked] = told if suffix == "m" and told else _SCALES[suffix]
        if np.isnan(scales[marked][0]):
            first = int(np.argmax(marked))
            raise InputError(
                f"{table.where(index, first)}: the M of {table.column(index)[first]!r} is a "
                "thousand on some desks and a million on others. "
                "Pass --size-unit 1000 or --size-unit 1000000"
            )
    plain = np.abs(numbers[bare & ~np.isnan(numbers)])
    if len(plain):
        if not bare.all() and len(plain) < len(numbers) / 2:
            known_units = "the other cells carry their own units"
        unit, why = (told, "--size-unit says so") if told else _unit(table, plain, known_units)
        scales[bare] = unit
        findings.readings.append(f"{table.file}: a size of 1 is a quantity of {unit:,.10g}: {why}")
    return numbers * scales


def scale_done(table: Table, size: Floats) -> tuple[Floats, Mask]:
    """The sizes done, and the cells that hold anything. A bare number is in its row's unit."""
    indexes = [table.roles["size"], table.roles["size_done"]]
    texts, (_, suffixes) = zip(*(split_suffix(table.column(i)) for i in indexes), strict=True)
    asked, done = read_numbers(table, indexes, list(texts))
    unit = size / np.where(asked.values == 0, np.nan, asked.values)
    own = suffixes.replace_strict(_SCALES, default=np.nan, return_dtype=pl.Float64).to_numpy()
    scaled = done.values * np.where(np.isnan(own), unit, own)
    return scaled, done.unreadable | ~np.isnan(done.values)


def _unit(table: Table, sizes: Floats, known_units: str | None) -> tuple[float, str]:
    index = table.roles["size"]
    name, median = table.header[index], float(np.median(sizes))
    said, below = (words(_GLUED_UNIT.sub(" ", text)) for text in (name, table.units[index]))
    if _SCALES.keys().isdisjoint(said):
        said += below
    scales = [_SCALES[word] for word in said if word in _SCALES]
    where = f"{table.file}, column {name!r}"
    if scales and np.isnan(scales[0]):
        raise InputError(f"{where}: M is a thousand on some desks and a million on others. {_ASK}")
    if len(scales) > 1 and "000" not in said:
        raise InputError(f"{where}: the header gives more than one unit. {_ASK}")
    if scales and scales[0] >= 1e6 and median >= 10_000:
        raise InputError(
            f"{where}: a typical size is {median:,.0f}, too large for its unit. {_ASK}"
        )
    if scales:
        return float(np.prod(scales)), "the header says so"
    if _COUNTS.intersection(said):
        return 1.0, "the header says so"
    if known_units:
        return 1.0, known_units
    if any(word[-1].isdigit() or word in _OTHER_SCALES for word in said):
        raise InputError(f"{where}: the header seems to give a unit, but not a usual one. {_ASK}")
    if median >= _PLAINLY_UNITS:
        return 1.0, f"a typical size is {median:,.0f} (if those are thousands, pass --size-unit)"
    raise InputError(
        f"{where}: a typical size is {median:,.6g}, and the header gives no unit, so sizes could "
        f"be in units, thousands or millions. {_ASK}"
    )
