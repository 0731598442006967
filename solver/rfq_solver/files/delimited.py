"""Text whose cells are set apart by commas, semicolons, tabs or bars."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import polars as pl

from rfq_solver.errors import InputError

SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_CHARACTERS = 2_000_000
_SAMPLE_LINES = 200
_CHUNK_ROWS = 50_000


class UnclosedQuoteError(InputError):
    def __init__(self, row: int) -> None:
        super().__init__(
            f'row {row}: a quotation mark (") opens a cell and is not closed, '
            "so the rows below run into it. Close it or remove it"
        )


def split_rows(text: str, separator: str) -> Iterator[list[str]]:
    """Each row's cells, however loosely they are quoted. `text` has plain newlines."""
    done = 0
    try:
        for row in csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True):
            yield row
            done += 1
    except csv.Error:
        raise UnclosedQuoteError(done + 1) from None


def likeliest_separator(text: str) -> str:
    """The one that splits most lines into the same number of cells."""
    splits = {each: _commonest_split(text, each) for each in SEPARATORS}
    rival = max(SEPARATORS[:-1], key=lambda each: splits[each][0])
    (lines, cells), (rival_lines, rival_cells) = splits[","], splits[rival]
    # Commas also live inside numbers and names, so they lose a near tie unless they split finer.
    finer = lines > rival_lines and cells > rival_cells
    return "," if finer or 0.7 * lines > rival_lines else rival


def _commonest_split(text: str, separator: str) -> tuple[int, int]:
    """How many lines split into the same number of cells, and that number."""
    counts = Counter(width for width in _widths(text, separator) if width > 1)
    return max(((lines, cells) for cells, lines in counts.items()), default=(0, 0))


def split_columns(text: str, separator: str) -> pl.DataFrame:
    """The rows as a frame of text. One spare column shows those that have too many cells."""
    schema = {f"c{index}": pl.String for index in range(max(_widths(text, separator)) + 1)}
    # Polars is fast but takes only regular quoting.
    if f'{separator} "' not in text:
        try:
            return pl.read_csv(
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
    rows, chunks = _padded_rows(text, separator, len(schema)), []
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        chunks.append(pl.DataFrame(chunk, schema=schema, orient="row"))
    return pl.concat(chunks)


def _widths(text: str, separator: str) -> list[int]:
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    return [re.sub(r'"[^"]*"', "", line).count(separator) + 1 for line in lines]


def _padded_rows(text: str, separator: str, width: int) -> Iterator[list[str]]:
    for number, row in enumerate(split_rows(text, separator), 1):
        if any("\n" in cell and cell.count(separator) >= width - 2 for cell in row):
            raise UnclosedQuoteError(number)
        yield (row + [""] * width)[:width]
