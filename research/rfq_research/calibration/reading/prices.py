"""A price history, wide (a column for each asset) or long (a row for each asset and date)."""

import re
from collections import Counter

import numpy as np
import polars as pl

from rfq_research.calibration.arrays import Floats, Ints, group_medians
from rfq_research.calibration.findings import MATERIAL_ROWS, Findings
from rfq_research.calibration.options import Source
from rfq_research.calibration.reading.columns import PRICE_FIELDS, PRICES, key, vocabulary
from rfq_research.calibration.reading.dates import read_dates
from rfq_research.calibration.reading.labels import fold, read_labels, tidy
from rfq_research.calibration.reading.lookalikes import (
    asset_column,
    refuse_bars,
    refuse_other_dates,
    refuse_other_units,
    warn_of_yields,
)
from rfq_research.calibration.reading.numbers import Numbers, read_numbers
from rfq_research.calibration.reading.table import MOST_UNREADABLE, Table, read_table
from rfq_research.calibration.records import PriceHistory, Ticks
from rfq_solver.errors import InputError

_NOT_ASSETS = vocabulary("row rownumber no id year month week weekday volume")
# Beside a bid and an ask, these are as likely a coupon or a position's worth.
_VAGUE_PRICES = vocabulary("rate value level")
_SIDE_OF_ASSET = re.compile(r"(?i)(.+?)[ _.-]+\(?(?:px[ _])?(bid|ask|offer)\)?")
_MOST_CELLS = 50_000_000
# In an asset's usual distances between bid and ask.
_WIDEST_SPREADS = 10


def read_prices(source: Source, findings: Findings) -> PriceHistory:
    table = read_table(source, PRICES, findings)
    # An unnamed or oddly named first column is taken for the dates, if it reads as dates.
    if "date" not in table.roles and 0 not in table.roles.values():
        table.roles["date"] = 0
    table, times = read_dates(table, findings)
    has_price = "price" in table.roles or {"bid", "ask"} <= table.roles.keys()
    fields = sum(key(name) in PRICE_FIELDS for name in table.header)
    of_one_asset = (
        "price" in source.columns or 2 * fields >= len(table.header) or len(table.header) == 2
    )
    if has_price and "asset" in table.roles:
        assets, found = _read_long(table, times, findings)
    elif has_price and of_one_asset:
        assets, found = _read_single(table, times, findings)
    else:
        assets, found = _read_wide(table, times, findings)
    history = _last_of_each_day(table, assets, found, findings)
    warn_of_yields(table, history, findings)
    return history


def _observations(table: Table, times: Floats, asset: Ints | int, prices: Floats) -> pl.DataFrame:
    assets = np.broadcast_to(asset, times.shape).astype(np.int64)
    known = ~np.isnan(times + prices) & (assets >= 0)
    columns = {"asset": assets, "time": times, "price": prices, "row": table.rows}
    return pl.DataFrame({name: values[known] for name, values in columns.items()})


def _has_own_price(table: Table) -> bool:
    if "price" in table.source.columns or not {"bid", "ask"} <= table.roles.keys():
        return True
    if {"bid", "ask"} & table.source.columns.keys() or "price" not in table.roles:
        return False
    return key(table.header[table.roles["price"]]) not in _VAGUE_PRICES


def _price_column(table: Table, times: Floats, asset: Ints, findings: Findings) -> Floats:
    roles = ["price"] if _has_own_price(table) else ["bid", "ask"]
    indexes = [table.require(role) for role in roles]
    for role in roles:
        refuse_other_units(table, role)
    columns = read_numbers(table, indexes)
    for index, numbers in zip(indexes, columns, strict=True):
        mend = "Mend the cells, or pass --price-column price=NAME"
        table.refuse_if_common(index, numbers.unreadable, "a number", mend)
    prices = columns[0].values
    blank = np.isnan(prices + columns[-1].values)
    findings.leave_out(table.file, "no price", table.rows[blank & ~np.isnan(times)])
    if len(columns) == 2:
        prices = _mids(table, prices, columns[1].values, asset, "that asset", findings)
    used = [role for role in ("date", "asset", *roles) if role in table.roles]
    findings.readings.append(table.describe_roles(used))
    return prices


def _mids(
    table: Table, bid: Floats, ask: Floats, asset: Ints, scope: str, findings: Findings
) -> Floats:
    """A side of zero, or a token amount, means that nobody quoted it. Half the other is no mid."""
    width, group = np.abs(ask - bid), asset + 1
    usual = group_medians(group, np.where(bid * ask != 0, width, np.nan), int(group.max()) + 1)
    one_sided = width > np.maximum(np.abs(bid), np.abs(ask)) / 2
    one_sided &= ~(width <= _WIDEST_SPREADS * usual[group])
    findings.leave_out(table.file, "a bid or an ask is missing", table.rows[one_sided], scope)
    if (np.bincount(group, one_sided) > MATERIAL_ROWS * np.bincount(group)).any():
        findings.warnings.append(
            f"{table.file}: {one_sided.sum():,} prices, from row {table.rows[one_sided][0]}, have "
            "a bid or an ask of zero or near it. They give no mid, and are left out."
        )
    return np.where(one_sided, np.nan, (bid + ask) / 2)


def _read_long(table: Table, times: Floats, findings: Findings) -> tuple[list[str], pl.DataFrame]:
    labels = read_labels(table.column(asset_column(table, findings)))
    findings.leave_out(table.file, "no asset", table.rows[(labels.codes < 0) & ~np.isnan(times)])
    prices = _price_column(table, times, labels.codes, findings)
    labels = labels.among(~np.isnan(times))
    return labels.names, _observations(table, times, labels.codes, prices)


def _read_single(table: Table, times: Floats, findings: Findings) -> tuple[list[str], pl.DataFrame]:
    asset = tidy(table.source.path.stem)
    findings.readings.append(f"{table.file}: no asset column, so one asset, named {asset!r}")
    prices = _price_column(table, times, np.zeros_like(table.rows), findings)
    return [asset], _observations(table, times, 0, prices)


def _read_wide(table: Table, times: Floats, findings: Findings) -> tuple[list[str], pl.DataFrame]:
    if "asset" in table.roles and _holds_names(table, table.roles["asset"]):
        table.require("price")
    indexes = [index for index in range(len(table.header)) if index != table.roles["date"]]
    refuse_other_dates(table)
    series: list[tuple[str, Floats]] = []
    for index, numbers in zip(indexes, read_numbers(table, indexes), strict=True):
        name = tidy(table.header[index])
        if not name and table.column(index).is_null().all():
            continue
        if reason := _why_not_an_asset(name, numbers):
            findings.assets_left_out[name or f"column {index + 1}"] = reason
            continue
        table.refuse_if_common(index, numbers.unreadable, "a number", "Mend or empty those cells")
        unreadable = table.rows[numbers.unreadable & ~np.isnan(times)]
        findings.leave_out(table.file, "a price that is not a number", unreadable, name)
        series.append((name, numbers.values))
    series = _with_sides_averaged(series, table, findings)
    refuse_bars(series, table.file)
    assets = [name for name, _ in series]
    if not assets:
        raise InputError(f"{table.file}: no column of prices beside the dates")
    repeated, times_seen = Counter(map(fold, assets)).most_common(1)[0]
    if times_seen > 1:
        name = next(each for each in assets if fold(each) == repeated)
        raise InputError(f"{table.file}: {times_seen} columns are called {name!r}. Keep one")
    findings.readings.append(f"{table.describe_roles(['date'])}, and a column for each asset")
    found = (_observations(table, times, at, prices) for at, (_, prices) in enumerate(series))
    return assets, pl.concat(found)


def _with_sides_averaged(
    series: list[tuple[str, Floats]], table: Table, findings: Findings
) -> list[tuple[str, Floats]]:
    """`ALFA Bid` and `ALFA Ask` are one asset."""
    sides: dict[str, list[Floats]] = {}
    for name, prices in series:
        if match := _SIDE_OF_ASSET.fullmatch(name):
            sides.setdefault(match[1], []).append(prices)
    if 2 * len(sides) != len(series) or any(len(pair) != 2 for pair in sides.values()):
        return series
    if sides:
        findings.readings.append(f"{table.file}: each price is the mean of a bid and an ask")
    one = np.zeros_like(table.rows)
    return [(name, _mids(table, a, b, one, name, findings)) for name, (a, b) in sides.items()]


def _holds_names(table: Table, index: int) -> bool:
    is_text = read_numbers(table, [index])[0].unreadable.mean() > 0.5
    return bool(is_text) and table.column(index).n_unique() > 1


def _why_not_an_asset(name: str, numbers: Numbers) -> str | None:
    values = numbers.values[~np.isnan(numbers.values)]
    if not name:
        return "the column has no name"
    if not len(values) and numbers.unreadable.any():
        return "the column holds text, not prices"
    counts_rows = len(values) > 5 and abs(np.mean(np.sign(np.diff(values)))) > 0.95
    whole = len(values) and not np.any(values % 1)
    if whole and ((counts_rows and values.min() <= 2) or key(name) in _NOT_ASSETS):
        return "the column does not hold prices"
    return None


def _last_of_each_day(
    table: Table, assets: list[str], found: pl.DataFrame, findings: Findings
) -> PriceHistory:
    if found.is_empty():
        raise InputError(f"{table.file}: no row has both a date and a price")
    found = found.unique(["asset", "time", "price"], keep="first", maintain_order=True)
    clash = found.select(pl.struct("asset", "time").is_duplicated()).to_series()
    if clash.sum() > max(MOST_UNREADABLE * len(found), 2):
        first = found.filter(clash).row(0, named=True)
        raise InputError(
            f"{table.file}, row {first['row']}: {assets[first['asset']]!r} has several prices at "
            "one time, as have many rows. Give one price for each asset and date, or name the "
            "column that tells the assets apart with --price-column asset=NAME"
        )
    reason = "two different prices for one asset at one time"
    findings.leave_out(table.file, reason, found.filter(clash)["row"].to_numpy(), "that asset")
    found = found.filter(~clash).sort("time")
    day = pl.col("time").floor().cast(pl.Int64)
    last = found.with_columns(day=day).unique(["asset", "day"], keep="last")
    days, day_index = np.unique(last["day"].to_numpy(), return_inverse=True)
    if len(days) * len(assets) > _MOST_CELLS:
        raise InputError(
            f"{table.file}: {len(assets):,} assets over {len(days):,} days is more than "
            f"{_MOST_CELLS:,} prices. Keep the assets that you quote, and recent years"
        )
    prices = np.full((len(days), len(assets)), np.nan)
    rows = np.zeros(prices.shape, dtype=np.int64)
    prices[day_index, last["asset"]] = last["price"]
    rows[day_index, last["asset"]] = last["row"]
    ticks = Ticks(*(found[name].to_numpy() for name in ("asset", "time", "price")))
    intraday = ticks if len(found) >= 2 * len(last) else None
    return PriceHistory(table.file, assets, days, prices, rows, intraday)
