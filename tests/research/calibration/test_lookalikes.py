"""Usual names in longer forms are found, and a column that only looks usual is not believed."""

import numpy as np
import polars as pl
import pytest

from rfq_quoter import InputError
from tests.research.calibration.samples import (
    Truth,
    load_history,
    load_log,
    price_frame,
    rfq_frame,
    save,
)

LOG = rfq_frame([Truth("ALFA", 300, 0.7, 30), Truth("BRAVO", 200, 0.7, 30)], days=20)
DELTA = LOG["Direction"] * (LOG["Mid"] - LOG["Quoted Price"])
BY_DELTA = LOG.drop("Quoted Price").rename({"Direction": "Dealer Side"})
WIDE = price_frame({"ALFA": 101.0, "BRAVO": 99.0}, days=20)
LONG = WIDE.unpivot(index="Date", variable_name="ISIN", value_name="Close")
STAMP = pl.col("Timestamp")


@pytest.fixture
def read(tmp_path):
    return lambda frame, **columns: load_log(save(tmp_path / "r.csv", frame), columns=columns)[0]


@pytest.fixture
def read_prices(tmp_path):
    return lambda frame: load_history(save(tmp_path / "p.csv", frame))[0]


def assert_is_the_log(log):
    assert log.assets == ["ALFA", "BRAVO"]
    np.testing.assert_array_equal(log.asset, LOG["Bond"] == "BRAVO")
    np.testing.assert_array_equal(log.side, LOG["Direction"] < 0)
    np.testing.assert_array_equal(log.won, LOG["Traded"])
    np.testing.assert_allclose(log.size, LOG["Size (MM)"] * 1e6)
    np.testing.assert_allclose(log.delta, DELTA, atol=1e-9)
    np.testing.assert_allclose(log.time * 86_400, LOG["Timestamp"].dt.epoch("s"), rtol=1e-12)


def assert_is_the_history(history):
    assert history.assets == ["ALFA", "BRAVO"]
    np.testing.assert_allclose(history.prices, WIDE.drop("Date"))


@pytest.mark.parametrize(
    "names",
    [
        "Trade Date/Time|Security Description|Cpty|Our Px|CBBT Mid|Face Amt MM|Our B/S|Won/Lost",
        "Inquiry Time|ISIN Code|Client|My Price|Mid at RFQ|Notional Amount (mm)|Action|Traded Y/N",
        "event_time|bond_code|client|quote_level|ref_mid_px|amt_mm|trade_direction|was_filled",
    ],
)
def test_longer_forms_of_the_usual_names_are_found(read, names):
    assert_is_the_log(read(LOG.rename(dict(zip(LOG.columns, names.split("|"), strict=True)))))


@pytest.mark.parametrize("name", ["Cover Price", "Trade Price", "Client Price"])
def test_another_partys_price_is_not_taken_for_the_quote(read, name):
    with pytest.raises(InputError, match="no price column"):
        read(LOG.rename({"Quoted Price": name}))


@pytest.mark.parametrize(
    ("buys", "sells"), [("BOT", "SLD"), ("Buy", "Sell Short"), ("CustSell", "Cust-Buy")]
)
def test_a_blotters_words_for_the_side_are_read(read, buys, sells):
    sides = pl.col("Direction").replace_strict({1: buys, -1: sells})
    assert_is_the_log(read(LOG.with_columns(sides)))


@pytest.mark.parametrize("clock", ["Timestamp", "RFQ Time"])
def test_a_time_of_day_is_not_taken_for_the_date(read, clock):
    split = {"Trade Date": STAMP.dt.date(), clock: STAMP.dt.time()}
    assert_is_the_log(read(LOG.select(pl.exclude("Timestamp"), **split)))


@pytest.mark.parametrize("spelling", ["%Y.%m.%dD%H:%M:%S%.9f", "%a %b %d %H:%M:%S %Y"])
def test_the_timestamps_of_kdb_and_c_are_read(read, spelling):
    assert_is_the_log(read(LOG.with_columns(STAMP.dt.strftime(spelling))))


@pytest.mark.parametrize("coarse", ["Ticker", "Asset"])
def test_bonds_that_share_a_ticker_or_a_class_stay_apart(read, read_prices, coarse):
    shared = pl.lit("VOD").alias(coarse)
    assert_is_the_log(read(LOG.rename({"Bond": "ISIN"}).with_columns(shared)))
    assert_is_the_history(read_prices(LONG.with_columns(shared)))


def test_a_finer_column_that_is_no_security_code_is_asked_about(read):
    frame = LOG.with_columns(Instrument=pl.lit("Corporate"))
    with pytest.raises(InputError, match=r"one 'Instrument' differ in 'Bond'.*asset=NAME"):
        read(frame)
    assert_is_the_log(read(frame, asset="Bond"))
    assert_is_the_log(read(LOG.with_columns(Ticker=pl.lit("VOD"), ISIN="X" + pl.col("Bond"))))


@pytest.mark.parametrize("unit", ["x1000", "1000s", "TEUR", "thous."])
def test_large_sizes_in_thousands_are_not_taken_for_units(read, unit):
    frame = LOG.drop("Size (MM)").with_columns(pl.lit(5000).alias(f"Size ({unit})"))
    assert set(read(frame).size) == {5e6}


@pytest.mark.parametrize("unit", ["x100", "1e6", "lakhs"])
def test_an_unusual_unit_of_size_is_asked_about(read, unit):
    with pytest.raises(InputError, match="--size-unit"):
        read(LOG.drop("Size (MM)").with_columns(pl.lit(5000).alias(f"Size ({unit})")))


def test_yields_and_basis_points_are_not_read_as_prices(read, read_prices):
    with pytest.raises(InputError, match=r"'Quote \(bps\)'.*unit of price"):
        read(LOG.rename({"Quoted Price": "Quote (bps)", "Mid": "Mid (bps)"}))
    with pytest.raises(InputError, match="unit of price"):
        read(BY_DELTA.with_columns((100 * DELTA).alias("Delta (bp)")))
    with pytest.raises(InputError, match="unit of price"):
        read_prices(LONG.rename({"Close": "Close (yield)"}))


def test_a_delta_is_used_only_where_it_is_the_distance_from_mid(read):
    assert_is_the_log(read(BY_DELTA.with_columns(Delta=DELTA)))
    assert_is_the_log(read(BY_DELTA.with_columns(Price=1.0, Edge=DELTA), delta="Edge"))
    with pytest.raises(InputError, match="below zero on one side"):
        read(BY_DELTA.with_columns(Delta=LOG["Quoted Price"] - LOG["Mid"]))
    with pytest.raises(InputError, match="no mid column"):
        read(LOG.rename({"Mid": "Theo"}).with_columns(Delta=0.5))


def test_the_prices_of_wins_alone_do_not_say_whose_side_it_is(read):
    through_the_mid = (pl.col("Traded") == 1) & (DELTA < 0)
    with pytest.raises(InputError, match="--side-of"):
        read(LOG.with_columns(pl.when(through_the_mid).then("Quoted Price")))


def test_a_bid_and_an_ask_give_the_mid(read_prices):
    close = pl.col("Close")
    frame = LONG.with_columns(Bid=close - 0.1, Ask=close + 0.1, Rate=4.5).drop("Close")
    assert_is_the_history(read_prices(frame))
    sides = [
        (pl.col(asset) + shift).alias(f"{asset} {side}")
        for asset in ("ALFA", "BRAVO")
        for side, shift in (("Bid", -0.1), ("Ask", 0.1))
    ]
    assert_is_the_history(read_prices(WIDE.select("Date", *sides)))


def test_series_with_dates_of_their_own_are_not_lined_up_by_row(read_prices):
    def with_dates(dates):
        return WIDE.select("Date", "ALFA", dates.alias("Date.1"), "BRAVO")

    assert_is_the_history(read_prices(with_dates(pl.col("Date"))))
    with pytest.raises(InputError, match="different dates"):
        read_prices(with_dates(pl.col("Date").dt.offset_by("7d")))


def test_dates_in_the_index_of_a_pandas_frame_are_found(read_prices):
    assert_is_the_history(read_prices(WIDE.select("ALFA", "BRAVO", __index_level_0__="Date")))
