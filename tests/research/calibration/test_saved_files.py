"""Each way of saving a file reads as the clean one does, or is refused with its cause."""

import csv
from dataclasses import asdict
from datetime import datetime

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from rfq_research.calibration.options import DateOrder, DecimalMark
from rfq_solver.errors import InputError
from tests.research.calibration.samples import (
    Truth,
    as_rows,
    load_history,
    load_log,
    price_frame,
    rfq_frame,
    rows_left_out,
    save,
)

WIDE = price_frame({"Société 2031": 0.8, "INDEX": 20_000.0}, days=40)
KINDS = {
    "wide": (WIDE, load_history),
    "long": (WIDE.unpivot(index="Date", variable_name="Ticker", value_name="Close"), load_history),
    "rfqs": (
        rfq_frame([Truth("Société 2031", 90, 0.7, 30), Truth("X", 90, 1, 0.2, 20_000)], days=30),
        load_log,
    ),
}


def respell(frame, dtype, spell):
    names = [name for name, each in frame.schema.items() if dtype(each)]
    return frame.with_columns(pl.Series(name, [spell(v) for v in frame[name]]) for name in names)


def numbers(spell, **dialect):
    return lambda path, frame: save(path, respell(frame, lambda t: t.is_float(), spell), **dialect)


def dates(pattern, clock=" %H:%M:%S"):
    def spell(value):
        return value.strftime(pattern + (clock if isinstance(value, datetime) else ""))

    return lambda path, frame: save(path, respell(frame, lambda t: t.is_temporal(), spell))


def counted_dates(per_day, origin):
    def write(path, frame):
        days = pl.nth(0).cast(pl.Datetime("ms")).dt.epoch("ms") / 86_400_000
        return save(path, frame.with_columns((days + origin) * per_day))

    return write


def rows(change, **dialect):
    return lambda path, frame: save(path, change(as_rows(frame)), **dialect)


def text(change):
    def write(path, frame):
        path.write_text(change(save(path, frame).read_text("utf-8")), "utf-8")

    return write


def excel(path, frame, sheets=("Data",)):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Prepared for", "the desk"])
        for name in sheets:
            sheet = book.add_worksheet(name)
            sheet.write(0, 1, "Monthly export")
            for number, row in enumerate([frame.columns, *frame.rows()]):
                sheet.write_row(number + 2, 1, row)
    return path


def european(value):
    return f"{value:,.6f}".translate(str.maketrans(",.", ".,"))


def dialect(**settings):
    return rows(list, **settings)


WAYS = {
    "tsv": dialect(delimiter="\t"),
    "semicolons": dialect(delimiter=";"),
    "pipes": dialect(delimiter="|"),
    "all quoted": dialect(quoting=csv.QUOTE_ALL),
    "crlf": dialect(lineterminator="\r\n"),
    "cr": dialect(lineterminator="\r"),
    "bom": dialect(encoding="utf-8-sig"),
    "utf-16": dialect(encoding="utf-16", delimiter="\t"),
    "utf-16 with no mark": dialect(encoding="utf-16-le"),
    "utf-32": dialect(encoding="utf-32"),
    "cp1252": dialect(encoding="cp1252"),
    "excel": excel,
    "excel of text": lambda path, frame: excel(path, frame.cast(pl.String)),
    "parquet": lambda path, frame: frame.write_parquet(path),
    "decimal commas": numbers(lambda v: str(v).replace(".", ","), delimiter=";"),
    "quoted decimal commas": numbers(lambda v: str(v).replace(".", ",")),
    "thousands commas": numbers(lambda v: f"{v:,.6f}"),
    "thousands points": numbers(european, delimiter=";"),
    "thousands spaces": numbers(lambda v: european(v).replace(".", "\u202f"), delimiter=";"),
    "thousands apostrophes": numbers(lambda v: f"{v:,.6f}".replace(",", "'")),
    "exponents": numbers(lambda v: f"{v:.12E}"),
    "currency signs": numbers(lambda v: f"${v}"),
    "day first": dates("%d/%m/%Y"),
    "month first": dates("%m/%d/%Y", " %I:%M:%S %p"),
    "short years": dates("%d/%m/%y"),
    "points in dates": dates("%d.%m.%Y"),
    "month names": dates("%d-%b-%y"),
    "long dates": dates("%A, %B %d, %Y"),
    "fix dates": dates("%Y%m%d", "-%H:%M:%S.000"),
    "iso with a zone": dates("%Y-%m-%d", "T%H:%M:%S+01:00"),
    "serial dates": counted_dates(1, 25_569),
    "unix seconds": counted_dates(86_400, 0),
    "unix milliseconds": counted_dates(86_400_000, 0),
    "title": rows(lambda r: [["Desk export, all books"], ["As of", "2025-03-01"], [], *r]),
    "empty rows": rows(lambda r: [[], r[0], [], *r[1:5], [""] * 3, ["  "], *r[5:], [], []]),
    "totals row": rows(lambda r: [*r, ["Total", *["12"] * (len(r[0]) - 1)]]),
    "trailing separator": rows(lambda r: [[*row, ""] for row in r]),
    "columns reversed": rows(lambda r: [row[::-1] for row in r]),
    "row numbers": rows(lambda r: [[str(n) if n else "", *row] for n, row in enumerate(r)]),
    "extra column": rows(lambda r: [[*r[0], "Comment"], *([*row, "ok, seen"] for row in r[1:])]),
    "newest first": rows(lambda r: [r[0], *r[:0:-1]]),
    "upper case": text(str.upper),
    "lower case": text(str.lower),
    "spaces": text(lambda t: t.replace(",", " , ")),
    "spaces and quotes": text(lambda t: t.replace(",Société 2031", ', "Société 2031"')),
    "separator line": text(lambda t: "sep=;\n" + t.replace(",", ";")),
    "decomposed accents": text(lambda t: t.replace("é", "e\u0301")),
}


def content(read):
    fields = asdict(read)
    del fields["file"], fields["rows"]
    names = [name.casefold() for name in fields.pop("assets")]
    fields.pop("clients", None)
    assert fields.pop("intraday", None) is None
    if "prices" in fields:
        fields["prices"] = fields["prices"][:, np.argsort(names)]
    return sorted(names), fields


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_file_saved_another_way_reads_the_same(tmp_path, kind, way):
    frame, load = KINDS[kind]
    WAYS[way](tmp_path / "saved", frame)
    names, fields = content(load(tmp_path / "saved")[0])
    clean_names, clean_fields = content(load(save(tmp_path / "clean.csv", frame))[0])
    assert names == clean_names
    for name, expected in clean_fields.items():
        if expected is None:
            assert fields[name] is None
        else:
            np.testing.assert_allclose(fields[name], expected, rtol=1e-12, atol=1e-10, err_msg=name)


def test_the_clean_files_read_as_written(tmp_path):
    history, _ = load_history(save(tmp_path / "wide.csv", WIDE))
    assert history.assets == ["Société 2031", "INDEX"]
    np.testing.assert_array_equal(history.prices, WIDE.drop("Date").to_numpy())
    np.testing.assert_array_equal(history.days, WIDE["Date"].cast(pl.Int64))
    frame = KINDS["rfqs"][0]
    log, _ = load_log(save(tmp_path / "rfqs.csv", frame))
    np.testing.assert_allclose(log.time * 86_400, frame["Timestamp"].dt.epoch("s"), rtol=1e-14)
    np.testing.assert_allclose(log.size, frame["Size (MM)"] * 1e6)
    np.testing.assert_allclose(log.delta, (frame["Mid"] - frame[:, 3]) * frame["Direction"])
    np.testing.assert_array_equal(log.side, frame["Direction"] < 0)
    np.testing.assert_array_equal(log.won, frame["Traded"])


@pytest.mark.parametrize(
    ("name", "page"), [("Газпром", "cp1251"), ("Łódź", "cp1250"), ("日本国債", "cp932")]
)
def test_another_code_page_is_asked_for(tmp_path, name, page):
    path = save(tmp_path / "p.csv", WIDE.rename({"Société 2031": name}), encoding=page)
    with pytest.raises(InputError, match=rf"line 1.*--encoding.*{page} \('{name}'\)"):
        load_history(path)
    assert load_history(path, encoding=page)[0].assets[0] == name


def test_dates_that_read_both_ways_are_asked_about(tmp_path):
    path = dates("%d/%m/%Y")(tmp_path / "p.csv", WIDE.head(5))
    with pytest.raises(InputError, match=r"row 2.*'06/01/2025'.*dmy \(2025-01-06\).*mdy"):
        load_history(path)
    days = load_history(path, date_order=DateOrder.MDY)[0].days
    assert str(days.astype("datetime64[D]")[0]) == "2025-06-01"


def test_dates_in_two_orders_are_refused(tmp_path):
    table = [
        ["Date", "A", "B"],
        *([d, "1", "2"] for d in ("13/01/2025", "14/01/2025", "01/15/2025")),
    ]
    with pytest.raises(InputError, match=r"row 4.*another order"):
        load_history(save(tmp_path / "p.csv", table))


def prices_of(folder, cells, delimiter=",", **source):
    table = [["Date", "A"], *([f"2025-01-{n + 6:02}", cell] for n, cell in enumerate(cells))]
    return load_history(save(folder / "p.csv", table, delimiter=delimiter), **source)[0].prices[
        :, 0
    ]


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1,234", "987.5"], ",", [1234, 987.5]),
        (["1,234", "0,987"], ";", [1.234, 0.987]),
        (["1.234", "987,5"], ";", [1234, 987.5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["101.234", "99.125"], ",", [101.234, 99.125]),
        (["12,34,567.5", "１２"], ",", [1234567.5, 12]),
        (["99-16+", "99-162", "100-00"], ",", [99.515625, 99.5078125, 100]),
        (["(1.5)", "2.5-", "−3"], ",", [-1.5, -2.5, -3]),
    ],
)
def test_a_number_is_read_by_its_neighbours(tmp_path, cells, delimiter, expected):
    assert prices_of(tmp_path, cells, delimiter).tolist() == expected


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_numbers_that_read_both_ways_are_asked_about(tmp_path, cell, point, comma):
    with pytest.raises(InputError, match=r"row 2, column 'A'.*--decimal"):
        prices_of(tmp_path, [cell, cell], ";")
    assert prices_of(tmp_path, [cell, cell], ";", decimal=DecimalMark.POINT)[0] == point
    assert prices_of(tmp_path, [cell, cell], ";", decimal=DecimalMark.COMMA)[0] == comma


def test_unquoted_thousands_never_shift_the_columns(tmp_path):
    path = numbers(lambda v: f"{v:,.2f}")(tmp_path / "p.csv", WIDE)
    path.write_text(path.read_text("utf-8").replace('"', ""), "utf-8")
    with pytest.raises(InputError, match="row 2: more cells than the header"):
        load_history(path)


def test_an_unclosed_quotation_mark_swallows_no_rows(tmp_path):
    text(lambda t: t.replace("\n2025-01-09", '\n"2025-01-09'))(tmp_path / "p.csv", WIDE)
    with pytest.raises(InputError, match="row 5: a quotation mark"):
        load_history(tmp_path / "p.csv")


def test_rows_are_numbered_as_a_spreadsheet_shows_them(tmp_path):
    table = [["Title"], [], *as_rows(WIDE)]
    table[9][1], table[11][0] = "about 3", "1900-01-01"
    _, findings = load_history(save(tmp_path / "p.csv", table))
    assert rows_left_out(findings, "not a number") == [10]
    assert rows_left_out(findings, "years away") == [12]


def test_a_workbook_of_several_tables_is_asked_about(tmp_path):
    path = excel(tmp_path / "p.xlsx", WIDE, ["2024", "2025"])
    with pytest.raises(InputError, match=r"'2024', '2025'.*--price-sheet"):
        load_history(path)
    assert len(load_history(path, sheet="2025")[0].days) == 40


def test_a_workbook_keeps_the_digits_of_a_tiny_price(tmp_path):
    frame = WIDE.with_columns(pl.col("INDEX") / 1e11)
    history, _ = load_history(excel(tmp_path / "p.xlsx", frame))
    np.testing.assert_allclose(history.prices[:, 1], frame["INDEX"], rtol=1e-12)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"Date,A,B\n", "no rows"),
        (b"2025-01-06,1,2\n2025-01-07,1,2\n", "no header"),
        (b"Asset,2025-01-06,2025-01-07\nA,1,2\nB,1,2\n", "dates running down"),
        (b"Date,A,a\n2025-01-06,1,2\n", "2 columns are called"),
        (b"Date,A,Date,B\n2025-01-06,1,2025-01-06,2\n", "could each be the date"),
        (b"PK\x03\x04 cut short", "not a workbook"),
        (b"PAR1 cut short", "Parquet"),
        (b"\xff\xfeD\x00a", "p.csv"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, data, cause):
    (tmp_path / "p.csv").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        load_history(tmp_path / "p.csv")


def test_open_high_low_close_is_one_asset_and_not_four(tmp_path):
    frame = WIDE.select("Date", Open="INDEX", High="INDEX", Low="INDEX", Close=pl.nth(1))
    history, _ = load_history(save(tmp_path / "ACME.csv", frame))
    assert history.assets == ["ACME"]
    assert history.prices[-1, 0] == 0.8


@pytest.mark.parametrize(
    "names", [["OPEN", "PX", "IBM", "GE", "F"], ["Bond (A)", "Bond (B)"], ["7203", "6758"]]
)
def test_assets_may_be_named_like_columns_or_numbers(tmp_path, names):
    frame = price_frame(dict.fromkeys(names, 100.0), days=10)
    assert load_history(save(tmp_path / "p.csv", frame))[0].assets == names


def test_a_long_file_with_no_asset_column_is_refused(tmp_path):
    with pytest.raises(InputError, match="--price-column asset=NAME"):
        load_history(save(tmp_path / "p.csv", KINDS["long"][0].drop("Ticker")))


def test_the_last_price_of_a_day_counts(tmp_path):
    table = [["Time", "Symbol", "Bid", "Ask"]]
    table += [[f"2025-01-06 {hour}:00", "A", hour, hour + 1] for hour in (9, 16, 12)]
    assert load_history(save(tmp_path / "p.csv", table))[0].prices.tolist() == [[16.5]]
