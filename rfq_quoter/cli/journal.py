"""`rfq journal export`."""

import json
import sys
import time
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rfq_service.settings import Settings
from rfq_service.settings.flags import STORE_SETTINGS, with_settings
from rfq_solver.errors import InputError

app = typer.Typer()
group = typer.Typer(help="The record of every quote and of its outcome.", no_args_is_help=True)
app.add_typer(group, name="journal")


class Kind(StrEnum):
    RFQS = "rfqs"
    LISTS = "lists"
    HEDGES = "hedges"


@group.command("export")
@with_settings(*STORE_SETTINGS)
def export_journal(
    settings: Settings,
    out: Annotated[Path, typer.Option(help="The CSV file to write.", show_default=False)],
    desk: Annotated[str | None, typer.Option(help="Only this desk's quotes.")] = None,
    since: Annotated[
        str | None, typer.Option(help="From this ISO date or time on; UTC unless it says.")
    ] = None,
    until: Annotated[str | None, typer.Option(help="Before this ISO date or time.")] = None,
    kind: Annotated[
        Kind, typer.Option(help="Single RFQs, which calibration reads, or lists, or hedges.")
    ] = Kind.RFQS,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Write the journal as a CSV file, for `rfq calibrate --rfqs` or a spreadsheet."""
    from rfq_service.journal.export import export
    from rfq_service.journal.reading import open_journal, select

    start = _epoch_seconds("--since", since) if since else 0.0
    end = _epoch_seconds("--until", until) if until else time.time()
    if since and until and start >= end:
        raise InputError(f"--since {since} is not before --until {until}")
    with open_journal(settings) as stream:
        summary = export(select(stream, start, end, desk), out, kind)
        lost = sum(stream.totals().lost_by_writer.values())
    if lost:
        print(f"warning: a full buffer kept {lost:,} quotes out of the journal", file=sys.stderr)
    if as_json:
        facts = vars(summary) | {"desks": sorted(summary.desks), "lost": lost, "file": str(out)}
        print(json.dumps(facts))
        return
    noun = "RFQs" if kind is Kind.RFQS else kind
    print(
        f"{out}: {summary.rows:,} {noun}, {summary.declined:,} declined, "
        f"{summary.outcomes:,} with an outcome, {summary.traded:,} traded"
    )
    for other, count in summary.left_out.items():
        print(f"Not in this file: {count:,} that --kind {other} exports")


def _epoch_seconds(flag: str, text: str) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} {text}: write a date as 2026-01-05, or a time as 2026-01-05T09:00+01:00"
        ) from None
