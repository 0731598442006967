"""CSV, TSV, Excel and Parquet files as grids of text, before any header is known."""

import csv
import io
import itertools
import re
from collections import Counter
from dataclasses import dataclass

import fastexcel
import polars as pl

from rfq_research.calibration.findings import Findings, listing
from rfq_research.calibration.options import Source
from rfq_research.calibration.reading.encoding import decode
from rfq_solver.errors import InputError

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_CHARACTERS = 2_000_000
_SAMPLE_LINES = 200
_CHUNK_ROWS = 50_000


@dataclass(frozen=True)
class Grid:
    """Every cell is text or null. `separator` is None where the format keeps numbers as numbers."""

    cells: pl.DataFrame
    separator: str | None = None
    sheet: str | None = None
    # Parquet's column names come before its first row.
    first_row: int = 1


def read_grids(source: Source, findings: Findings) -> list[Grid]:
    """One grid, or one for each sheet. The content tells the format: extensions often lie."""
    name = source.path.name
    try:
        data = source.path.read_bytes()
    except OSError as error:
        raise InputError(f"{source.path}: cannot be read ({error.strerror})") from None
    if data.startswith(_WORKBOOK_MARKS):
        return _read_workbook(data, source)
    if data.startswith(b"PAR1"):
        return [_read_parquet(data, name)]
    if data.startswith((b"\x1f\x8b", b"%PDF")):
        raise InputError(f"{name}: a compressed file or a PDF. Give CSV, TSV, Excel or Parquet")
    text = decode(data, source, findings)
    del data
    return [_read_delimited(text, name)]


def _read_workbook(data: bytes, source: Source) -> list[Grid]:
    name = source.path.name
    try:
        workbook = fastexcel.read_excel(data)
        sheets = workbook.sheet_names
        if source.sheet is not None:
            sheets = [each for each in sheets if each.casefold() == source.sheet.casefold()]
        if not sheets:
            raise InputError(
                f"{name}: no sheet {source.sheet!r}. It has {listing(workbook.sheet_names)}"
            )
        return [Grid(_sheet_cells(workbook, sheet), sheet=sheet) for sheet in sheets]
    except fastexcel.FastExcelError:
        raise InputError(
            f"{name}: not a workbook that can be read. It may be damaged, protected by a "
            "password, or a zip archive. Save it again as .xlsx or CSV"
        ) from None


def _sheet_cells(workbook: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    text = workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()
    # As text, numbers are cut to nine decimals, which is too few for a very low price.
    cut = [each for each in text if each.str.contains(r"^-?0\.0000\d+$").any()]
    if not cut:
        return text
    exact = workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float").to_polars()
    return text.with_columns(exact[each.name].cast(pl.String).fill_null(each) for each in cut)


def _read_parquet(data: bytes, name: str) -> Grid:
    try:
        frame = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(f"{name}: a damaged or unfinished Parquet file. Export it again") from None
    columns = [
        pl.concat([pl.Series([each.name]), each.cast(pl.String)]).alias(f"c{index}")
        for index, each in enumerate(frame)
        if not each.dtype.is_nested() and each.dtype not in (pl.Binary, pl.Duration)
    ]
    return Grid(pl.DataFrame(columns), first_row=0)


def _read_delimited(text: str, name: str) -> Grid:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\0", "")
    if not text or text.isspace():
        raise InputError(f"{name}: the file is empty")
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    separator = max(_SEPARATORS, key=lambda each: _regularity(lines, each))
    # One spare column shows the rows that have too many cells.
    width = max(_widths(lines, separator)) + 1
    schema = {f"c{index}": pl.String for index in range(width)}
    # Polars is fast but takes only regular quoting; the csv module takes the rest.
    if f'{separator} "' not in text:
        try:
            cells = pl.read_csv(
                text.encode(),
                has_header=False,
                separator=separator,
                schema=schema,
                truncate_ragged_lines=True,
                missing_columns="insert",
                extra_columns="ignore",
            )
        except pl.exceptions.PolarsError:
            pass
        else:
            return Grid(cells, separator)
    return Grid(_read_loosely(text, separator, list(schema), name), separator)


def _widths(lines: list[str], separator: str) -> list[int]:
    return [re.sub(r'"[^"]*"', "", line).count(separator) + 1 for line in lines]


def _regularity(lines: list[str], separator: str) -> float:
    """How many lines split into the same number of cells."""
    counts = Counter(width for width in _widths(lines, separator) if width > 1)
    # Commas also live inside numbers and names, so another separator wins a near tie.
    return max(counts.values(), default=0) * (0.7 if separator == "," else 1.0)


def _read_loosely(text: str, separator: str, names: list[str], name: str) -> pl.DataFrame:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    schema = dict.fromkeys(names, pl.String)
    padding = [""] * len(names)
    chunks: list[pl.DataFrame] = []
    rows: list[list[str]] = []
    try:
        while True:
            for row in itertools.islice(reader, _CHUNK_ROWS):
                if any("\n" in cell and cell.count(separator) >= len(names) - 2 for cell in row):
                    raise csv.Error
                rows.append((row + padding)[: len(names)])
            if not rows:
                return pl.concat(chunks)
            chunks.append(pl.DataFrame(rows, schema=schema, orient="row"))
            rows = []
    except csv.Error:
        row_number = sum(map(len, chunks)) + len(rows) + 1
        raise InputError(
            f'{name}, row {row_number}: a quotation mark (") opens a cell and is not closed, '
            "so the rows below run into it. Close it or remove it"
        ) from None
