"""Vendors' headers, and files that hold something other than what they seem to."""

import numpy as np
import polars as pl
import pytest

from rfq_quoter import InputError
from tests.research.calibration.samples import (
    DATA,
    Truth,
    as_rows,
    load_history,
    load_log,
    price_frame,
    rfq_frame,
    save,
)

WIDE = price_frame({"AAA": 88.0, "BBB": 108.0}, days=20)
LOG = rfq_frame([Truth("ALFA", 300, 0.7, 30)], days=20)
ROW = pl.int_range(pl.len())


@pytest.mark.parametrize(
    ("name", "assets"),
    [
        ("bloomberg-header-block/px-last.xlsx", ["AAA Corp", "BBB Corp"]),
        ("bloomberg-header-block/ticker-block.xlsx", ["AAA Corp", "BBB Corp"]),
        ("yfinance-several-tickers/by-field.csv", ["AAA", "BBB"]),
        ("yfinance-several-tickers/by-ticker.csv", ["AAA", "BBB"]),
    ],
)
def test_a_vendors_header_gives_each_ticker_its_close(name, assets):
    history, _ = load_history(DATA / name)
    assert history.assets == assets
    assert history.prices[[0, -1]].tolist() == [[89.599, 108.351], [88.063, 107.999]]


def under(header, *shifts):
    """Each asset's price, once for each shift."""
    columns = [(pl.col(a) + s).alias(f"{a}{s}") for a in ("AAA", "BBB") for s in shifts]
    return [row.split(",") for row in header.split("/")] + as_rows(WIDE.select("Date", *columns))[
        1:
    ]


@pytest.mark.parametrize(
    "table",
    [
        under(",AAA,,BBB,/Dates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST", 1, 0),
        under("Export//Date,AAA,,BBB,/,Bid,Ask,Bid,Ask", -0.1, 0.1),
        under(",Close,Volume,Close,Volume/ /,AAA,AAA,BBB,BBB/Date,,,,", 0, 900),
        under(",AAA,AAA,BBB,BBB/Date,YLD_YTM_MID,PX_MID,YLD_YTM_MID,PX_MID", -80, 0),
        under("Date,AAA,BBB/,Close,Close/,USD,USD", 0),
    ],
    ids=["merged cells", "bid and ask", "pandas", "beside yields", "units"],
)
def test_other_headers_of_several_rows_are_read(tmp_path, table):
    history, _ = load_history(save(tmp_path / "p.csv", table))
    assert history.assets == ["AAA", "BBB"]
    np.testing.assert_allclose(history.prices, WIDE.drop("Date"))


def test_one_ticker_is_named_by_its_header_and_a_field_can_be_chosen(tmp_path):
    header = [["Price", "Close", "Open"], ["Ticker", "7203.T", "7203.T"], ["Date", "", ""]]
    path = save(tmp_path / "p.csv", header + as_rows(WIDE)[1:])
    history, _ = load_history(path)
    assert (history.assets, history.prices[-1, 0]) == (["7203.T"], 88)
    assert load_history(path, columns={"price": "open"})[0].prices[-1, 0] == 108
    noted = [["Currency", "USD"], *as_rows(WIDE.select("Date", Close="AAA"))]
    assert load_history(save(tmp_path / "ACME.csv", noted))[0].assets == ["ACME"]


def test_tickers_with_dates_of_their_own_must_agree(tmp_path):
    def table(shift):
        frame = WIDE.select("Date", "AAA", pl.col("Date").dt.offset_by(shift).alias("D"), "BBB")
        return [["AAA", "", "BBB", ""], ["Date", "PX_LAST"] * 2, *as_rows(frame)[1:]]

    assert load_history(save(tmp_path / "p.csv", table("0d")))[0].assets == ["AAA", "BBB"]
    with pytest.raises(InputError, match="different dates"):
        load_history(save(tmp_path / "p.csv", table("7d")))


@pytest.mark.parametrize("name", ["prices.csv", "named.csv"])
def test_yields_are_warned_of(name):
    assert "look like yields" in load_history(DATA / "yield-curve-as-prices" / name)[1].warnings[0]


def test_yields_are_told_in_any_layout_and_prices_are_left_alone(tmp_path):
    def warnings(table):
        return load_history(save(tmp_path / "p.csv", table))[1].warnings

    low = price_frame({"A": 4.0, "B": 3.5}, days=20)
    assert warnings(low.rename({"A": "US10Y"}).unpivot(index="Date", value_name="Close"))
    assert warnings([["Par yield curve"], *as_rows(low)])
    assert not warnings(low)
    assert not warnings(WIDE.rename({"AAA": "US High Yield", "BBB": "10Y Future"}))
    with pytest.raises(InputError, match="Convert yields"):
        warnings(under(",AAA,BBB/Dates,YLD_YTM_MID,YLD_YTM_MID", 0))


def test_a_days_bar_in_another_language_is_asked_about(tmp_path):
    path = DATA / "local-ohlc-as-four-assets" / "prices.csv"
    with_volume = save(tmp_path / "p.csv", pl.read_csv(path).with_columns(Wolumen=9000 + ROW % 3))
    for each in (path, with_volume):
        with pytest.raises(InputError, match=r"open, high, low and close.*price=NAME"):
            load_history(each)
    assert load_history(path, columns={"price": "Zamkniecie"})[0].prices[-1].tolist() == [88.063]
    four = price_frame(dict(zip("ABCD", (99.0, 100.0, 100.1, 101.0), strict=True)), correlation=0.9)
    assert len(load_history(save(tmp_path / "p.csv", four))[0].assets) == 4


def test_seconds_since_midnight_are_asked_about():
    with pytest.raises(InputError, match=r"1983-10-11 to 2060-01-20.*time of day"):
        load_log(DATA / "counter-read-as-dates" / "rfqs.csv")


@pytest.mark.parametrize("step", [1, 7, 30])
def test_a_counter_that_stays_in_the_past_is_warned_of(tmp_path, step):
    _, findings = load_log(
        save(tmp_path / "r.csv", LOG.with_columns(Timestamp=30_600 + step * ROW))
    )
    assert "do not look like trading days" in findings.warnings[0]


def test_serial_dates_raise_no_doubt_and_the_dates_covered_are_said(tmp_path):
    serial = pl.col("Timestamp").dt.epoch("d") + 25_569
    _, findings = load_log(save(tmp_path / "r.csv", LOG.with_columns(serial)))
    assert not findings.warnings
    assert "r.csv: dates run from 2025-01-06 to 2025-01-31" in findings.readings


@pytest.mark.parametrize("header", ["vol_MM", "Nom (mio)", "USDmm"])
def test_a_column_in_millions_is_the_size(tmp_path, header):
    frame = pl.read_csv(DATA / "vol-mm-header" / "rfqs.csv").rename({"vol_MM": header})
    log, _ = load_log(save(tmp_path / "r.csv", frame))
    assert log.size[:2] == pytest.approx([208_000, 3_237_000])


@pytest.mark.parametrize(
    ("dealers", "later", "others"),
    [
        ("dealers", "later_mid", 0),
        ("# Dealers", "Mid (30m later)", 0),
        ("No. of Dealers", "Mid T+5", 0),
        ("DealersInComp", "MidAfter", 0),
        ("Num Competitors", "mid_1h", 1),
    ],
)
def test_dealers_and_the_later_mid_are_found_by_their_usual_names(tmp_path, dealers, later, others):
    added = {dealers: 1 + ROW % 3 - others, later: pl.col("Mid") + 1, "Mid T-5m": pl.lit(7)}
    frame = LOG.with_columns(**added, size_done=1, price_done=2, cover=3)
    log, _ = load_log(save(tmp_path / "r.csv", frame))
    np.testing.assert_array_equal(log.dealers, 1 + np.arange(300) % 3)
    np.testing.assert_allclose(np.c_[log.mid, log.later_mid - 1].T, [LOG["Mid"]] * 2)


def test_a_count_of_dealers_that_is_none_is_not_used(tmp_path):
    frame = LOG.with_columns(Dealers=pl.Series(["0", "2.5", "many", None] + ["4"] * 296))
    log, findings = load_log(save(tmp_path / "r.csv", frame))
    assert np.isnan(log.dealers).sum() == 4
    assert findings.rows_left_out[0].rows.tolist() == [2, 3, 4]
    log, findings = load_log(save(tmp_path / "r.csv", LOG.with_columns(Dealers=pl.lit("GS; MS"))))
    assert np.isnan(log.dealers).all()
    assert "no counts of dealers" in findings.warnings[0]
