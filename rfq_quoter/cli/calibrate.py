"""`rfq calibrate`."""

import io
import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from rfq_research.calibration.options import (
    DEFAULT_HALF_LIFE_DAYS,
    BlankOutcome,
    DateOrder,
    DecimalMark,
    Options,
    Party,
    Source,
)
from rfq_research.presentation.saving import check_targets, save
from rfq_solver.errors import InputError

app = typer.Typer()

_FILES, _DESK, _READING = "Files", "The desk", "Reading the files (asked for when needed)"


def _flag(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    option: Any = typer.Option
    return option(*names, help=text, metavar=metavar, rich_help_panel=panel)


# fmt: off
@app.command("calibrate")
def calibrate(
    out: Annotated[Path, _flag(_FILES, "The desk file to write.", "DESK.toml")],
    prices: Annotated[Path | None, _flag(
        _FILES, "A price history, wide or long: CSV, TSV, Excel or Parquet.", "FILE")] = None,
    rfqs: Annotated[Path | None, _flag(
        _FILES, "A log of RFQs won and lost, or a journal export.", "FILE")] = None,
    base: Annotated[Path | None, _flag(
        _FILES, "A desk that supplies whatever the files do not.", "DESK")] = None,
    report: Annotated[Path | None, _flag(
        _FILES, "The HTML report to write. Default: beside --out.", "FILE.html")] = None,
    force: Annotated[bool, _flag(
        _FILES, "Replace the desk file and report if they exist.", None, "--force")] = False,
    as_json: Annotated[bool, _flag(
        _FILES, "Print the summary as one JSON object.", None, "--json")] = False,
    daily_risk: Annotated[float | None, _flag(
        _DESK, "The standard deviation of daily P&L to run, in cash.", "AMOUNT")] = None,
    name: Annotated[str | None, _flag(
        _DESK, "The desk's name. Default: the base desk's, or that of --out.")] = None,
    multiplier: Annotated[float | None, _flag(
        _DESK, "Cash = size × price × this: 0.01 for bonds priced per 100.", "NUMBER")] = None,
    half_life: Annotated[float, _flag(
        _DESK, "The age at which a return weighs half.", "DAYS")] = DEFAULT_HALF_LIFE_DAYS,
    days: Annotated[float | None, _flag(
        _DESK, "The trading days that the log covers. Default: from its dates.", "DAYS")] = None,
    tiers: Annotated[bool, _flag(
        _DESK, "Fit client tiers where they predict later RFQs better.")] = True,
    price_column: Annotated[list[str] | None, _flag(
        _READING, "Roles: date, asset, price, bid, ask. Repeatable.", "ROLE=NAME")] = None,
    rfq_column: Annotated[list[str] | None, _flag(
        _READING, "Roles: date, asset, side, size, price, mid, delta, outcome, client, tier. "
        "Repeatable.", "ROLE=NAME")] = None,
    side_of: Annotated[Party | None, _flag(
        _READING, "Who buys when the side column says buy, or 1.")] = None,
    size_unit: Annotated[float | None, _flag(
        _READING, "The quantity that a size of 1 stands for, such as 1000000.", "NUMBER")] = None,
    won: Annotated[list[str] | None, _flag(
        _READING, "An outcome that means you traded. Repeatable.", "WORD")] = None,
    blank_outcome: Annotated[BlankOutcome | None, _flag(
        _READING, "What an empty outcome means.")] = None,
    desk: Annotated[str | None, _flag(
        _READING, "The desk to take from a log that holds several.", "NAME")] = None,
    price_sheet: Annotated[str | None, _flag(_READING, "The sheet of prices.", "NAME")] = None,
    rfq_sheet: Annotated[str | None, _flag(_READING, "The sheet of RFQs.", "NAME")] = None,
    date_order: Annotated[DateOrder | None, _flag(
        _READING, "For dates such as 01/02/2026.")] = None,
    decimal: Annotated[DecimalMark | None, _flag(
        _READING, "The decimal mark, for numbers such as 1,234.")] = None,
    encoding: Annotated[str | None, _flag(
        _READING, "The code page of a file that is not Unicode, such as cp1251.", "NAME")] = None,
) -> None:
    # fmt: on
    """Make a desk file from your price history and your log of RFQs."""
    spelling = Source(Path(), encoding=encoding, date_order=date_order, decimal=decimal)
    options = Options(
        prices=_source(spelling, prices, "--price-column", price_column, price_sheet),
        rfqs=_source(spelling, rfqs, "--rfq-column", rfq_column, rfq_sheet),
        base=base,
        name=name or (None if base else out.stem.strip()[:128]),
        side_of=side_of,
        size_unit=_positive("--size-unit", size_unit),
        won=tuple(won or ()),
        blank_outcome=blank_outcome,
        journal_desk=desk,
        multiplier=_positive("--multiplier", multiplier),
        days=_positive("--days", days),
        half_life_days=_positive("--half-life", half_life, least=1) or DEFAULT_HALF_LIFE_DAYS,
        tiers=tiers,
        daily_risk=_positive("--daily-risk", daily_risk),
    )
    _refuse_idle_flags(options, price_column or price_sheet, rfq_column or rfq_sheet)
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out: the desk is written as TOML, so end {str(out)!r} with .toml")
    report = report or out.with_suffix(".html")
    inputs = {flag: path for flag, path in (("--prices", prices), ("--rfqs", rfqs)) if path}
    check_targets({"--out": out, "--report": report}, inputs, force=force)
    if base is not None:
        check_targets({"--report": report}, {"--base": base}, force=force)
    _run(options, out, report, force=force, as_json=as_json)


def _source(
    spelling: Source, path: Path | None, flag: str, pairs: list[str] | None, sheet: str | None
) -> Source | None:
    columns = {}
    for pair in pairs or ():
        role, equals, column = pair.partition("=")
        if not equals or not column.strip():
            raise InputError(f"{flag}: write ROLE=NAME, such as date='Trade Date', not {pair!r}")
        columns[role.strip().lower()] = column
    return None if path is None else replace(spelling, path=path, columns=columns, sheet=sheet)


def _refuse_idle_flags(options: Options, price_layout: object, rfq_layout: object) -> None:
    if options.prices is None and price_layout:
        raise InputError("--price-column and --price-sheet need --prices")
    about_rfqs = {
        "--rfq-column or --rfq-sheet": rfq_layout,
        "--side-of": options.side_of,
        "--size-unit": options.size_unit,
        "--won": options.won,
        "--blank-outcome": options.blank_outcome,
        "--desk": options.journal_desk,
        "--days": options.days,
    }
    for flag, given in about_rfqs.items():
        if given and options.rfqs is None:
            raise InputError(f"{flag} needs --rfqs")


def _positive(flag: str, value: float | None, least: float = 1e-12) -> float | None:
    if value is not None and not (math.isfinite(value) and least <= value <= 1e15):
        raise InputError(f"{flag}: must be a number from {least:g} to 1e15, not {value:g}")
    return value


def _run(options: Options, out: Path, report: Path, *, force: bool, as_json: bool) -> None:
    from rfq_research.calibration.output.desk_toml import desk_toml, heading
    from rfq_research.calibration.output.printout import print_summary
    from rfq_research.calibration.output.report import render_report
    from rfq_research.calibration.output.summary import summarise
    from rfq_research.calibration.pipeline import estimate, prove

    def say(stage: str) -> None:
        print(stage, file=sys.stderr)

    calibration, model = prove(estimate(options, say), say)
    summary = {"out": str(out), "report": str(report), **summarise(calibration, model)}
    desk_text = desk_toml(calibration.desk, heading(options, summary))
    save({out: desk_text, report: render_report(calibration, summary)}, force=force)
    if as_json:
        print(json.dumps(summary, allow_nan=False))
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print_summary(summary)
