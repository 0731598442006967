"""The journal as a CSV file that `rfq calibrate` reads and a spreadsheet opens safely."""

import csv
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from rfq_service.journal.stream import Entry
from rfq_solver.errors import InputError

COLUMNS = (
    "time",
    "quote_id",
    "desk",
    "asset",
    "dealer_side",
    "size",
    "tier",
    "mid",
    "price",
    "traded",
    "status",
    "reason",
    "delta",
    "fill_probability",
    "indicative",
    "adjustment",
    "route",
    "model_version",
    "request_id",
)
# A spreadsheet runs a cell that starts with one of these. The apostrophe is here so that a reader
# can always take the added one off again.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


@dataclass
class Summary:
    rows: int = 0
    declined: int = 0
    outcomes: int = 0
    traded: int = 0
    desks: set[str] = field(default_factory=set)


def export(entries: Iterable[Entry], out: Path) -> Summary:
    """A file already at `out` is replaced only once the new one is whole."""
    if out.is_dir() or out.suffix.lower() != ".csv":
        raise InputError(f"--out {out}: the export is a CSV file, so give a name ending in .csv")
    summary = Summary()
    draft = out.with_name(f".{out.name}.{os.getpid()}.part")
    try:
        # Excel reads a file as UTF-8 only if it has the byte-order mark. Text is always quoted:
        # where the separator is the semicolon, one in a cell would otherwise start a new cell.
        with draft.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerow(COLUMNS)
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            for entry in entries:
                writer.writerow(_row(entry))
                _tally(summary, entry)
        draft.replace(out)
    except OSError as error:
        raise InputError(f"--out {out}: cannot be written: {error.strerror}") from error
    finally:
        if draft.parent.is_dir():
            draft.unlink(missing_ok=True)
    return summary


def iso_time(epoch_seconds: float) -> str:
    moment = datetime.fromtimestamp(epoch_seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _row(entry: Entry) -> list[object]:
    values = entry.quote | {
        "time": iso_time(entry.record.epoch_seconds),
        "dealer_side": entry.quote["side"],
        "traded": entry.traded,
        "route": entry.record.route,
    }
    return [_cell(values.get(column)) for column in COLUMNS]


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return value


def _tally(summary: Summary, entry: Entry) -> None:
    summary.rows += 1
    summary.declined += entry.quote["status"] == "declined"
    summary.outcomes += entry.traded is not None
    summary.traded += entry.traded is True
    summary.desks.add(entry.quote["desk"])
