"""`rfq market`."""

import json
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from rfq_quoter.cli import file_flags
from rfq_quoter.cli.operating import DeskName, Key, Url, say, say_json
from rfq_quoter.cli.options import AsJson
from rfq_quoter.client import Client, ServiceError
from rfq_quoter.client.clients import DEFAULT_URL
from rfq_research.calibration.options import Source
from rfq_solver.errors import InputError

Closes = dict[date, dict[str, float]]

# Well within the service's default --max-body-bytes.
BYTES_A_CALL = 200_000

app = typer.Typer()
group = typer.Typer(help="Market data for a running service.", no_args_is_help=True)
app.add_typer(group, name="market")


@group.command("set")
def set_figures(
    asset: Annotated[str, typer.Argument(help="The asset's id.")],
    mid: Annotated[float | None, typer.Option(help="The reference mid.")] = None,
    volatility: Annotated[float | None, typer.Option(help="In price units per √day.")] = None,
    desk: DeskName = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Give an asset's mid or volatility, for the next recompute."""
    if mid is None and volatility is None:
        raise InputError("give --mid, --volatility or both")
    with Client(url, api_key=key, desk=desk) as client:
        update = client.update_market(
            mids=None if mid is None else {asset: mid},
            volatilities=None if volatility is None else {asset: volatility},
        )
    if as_json:
        say_json(update)
    else:
        say(f"Desk {update.desk} will use that at its next recompute.")


@group.command("seed")
def seed(
    prices: Annotated[Path, typer.Argument(help="A price file, as `rfq calibrate` reads them.")],
    desk: DeskName = None,
    price_column: file_flags.PriceColumn = None,
    price_sheet: file_flags.PriceSheet = None,
    date_order: file_flags.Order = None,
    decimal: file_flags.Decimal = None,
    encoding: file_flags.Encoding = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Give a desk a history of daily closes to learn from. Safe to repeat."""
    from rfq_research.calibration.findings import listing

    spelling = Source(prices, encoding=encoding, date_order=date_order, decimal=decimal)
    source = file_flags.source(spelling, prices, "price", price_column, price_sheet)
    assert source is not None
    with Client(url, api_key=key, desk=desk) as client:
        closes, others, warnings = _read(source, [each["id"] for each in _assets(client)])
        taken = sum(client.seed_closes(part) for part in _parts(closes))
    if as_json:
        dates = {"first": min(closes), "last": max(closes)}
        say_json({"taken": taken, **dates, "not_in_desk": others, "warnings": warnings})
        return
    say(f"{taken:,} closes taken, from {min(closes)} to {max(closes)}.")
    if others:
        say(f"Passed over, as the desk lacks them: {listing(others)}.")
    for warning in warnings:
        say(f"warning: {warning}")


def _assets(client: Client) -> list[dict[str, Any]]:
    try:
        return list(client.spec(sent=True)["assets"])
    except ServiceError as error:
        if error.code != "forbidden":
            raise
        raise InputError(f"--key: this needs a market+read or admin key. {error.detail}") from None


def _read(source: Source, ids: list[str]) -> tuple[Closes, list[str], list[str]]:
    """The desk's closes that can be kept, the file's other assets, and warnings."""
    import numpy as np

    from rfq_research.calibration.estimation.returns import believable_prices
    from rfq_research.calibration.findings import Findings, listing
    from rfq_research.calibration.reading.labels import fold
    from rfq_research.calibration.reading.prices import read_prices
    from rfq_research.calibration.records import day_date, day_number
    from rfq_service.store.market import CLOSE_DAYS

    findings = Findings()
    history = read_prices(source, findings)
    known = {fold(each): each for each in ids} | {each: each for each in ids}
    names = [known.get(each) or known.get(fold(each)) for each in history.assets]
    if not any(names):
        raise InputError(
            f"{history.file}: its assets ({listing(history.assets, 4)}) are none of the desk's "
            f"({listing(ids, 4)})"
        )
    today, closes = day_number(datetime.now(UTC).date()), Closes()
    # Cleaning's own warnings are about marking a position.
    prices = believable_prices(history, cleaning := Findings(), keep_all=False)
    for day, row in zip(history.days.tolist(), prices.tolist(), strict=True):
        found = {k: v for k, v in zip(names, row, strict=True) if k and not np.isnan(v)}
        if found and today - CLOSE_DAYS <= day < today:
            closes[day_date(day)] = found
    if not closes:
        raise InputError(f"{history.file}: has no price from the {CLOSE_DAYS} days before today")
    left_out = [
        f"{each.scope}: {len(each.rows):,} left out as {each.reason}"
        for each in cleaning.rows_left_out
        if each.scope in history.assets and names[history.assets.index(each.scope)]
    ]
    others = [each for each, name in zip(history.assets, names, strict=True) if not name]
    return closes, others, findings.warnings + left_out


def _parts(closes: Closes) -> Iterator[Closes]:
    part, size_bytes = Closes(), 0
    for day, prices in closes.items():
        day_bytes = len(json.dumps(prices))
        if part and size_bytes + day_bytes > BYTES_A_CALL:
            yield part
            part, size_bytes = {}, 0
        part[day] = prices
        size_bytes += day_bytes
    yield part
