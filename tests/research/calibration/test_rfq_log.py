"""Sides, units and outcomes are read where that is safe, and otherwise asked for."""

import numpy as np
import polars as pl
import pytest

from rfq_research.calibration.options import BlankOutcome, Options, Party
from rfq_solver.errors import InputError
from tests.research.calibration.samples import (
    Truth,
    as_rows,
    load_log,
    rfq_frame,
    rows_left_out,
    save,
)

FRAME = rfq_frame([Truth("ALFA", 400, 0.7, 30)], days=20, wrong_mids=0.01)
ASKS = (FRAME["Direction"] < 0).to_numpy()
SIZES = FRAME["Size (MM)"].to_numpy() * 1e6


@pytest.fixture
def read(tmp_path):
    def read(frame, columns=None, **options):
        return load_log(save(tmp_path / "r.csv", frame), Options(**options), columns=columns or {})

    return read


def with_sides(header, dealer_buys, dealer_sells, frame=FRAME):
    sides = pl.col("Direction").replace_strict({1: dealer_buys, -1: dealer_sells})
    return frame.with_columns(sides).rename({"Direction": header})


def with_sizes(header, sizes):
    return FRAME.drop("Size (MM)").with_columns(pl.Series(header, sizes))


@pytest.mark.parametrize(
    "spelling",
    [
        ("Side", "BID", "Offer"),
        ("Side", "Buy", "Sell"),
        ("Side", "sell", "buy"),
        ("B/S", "S", "B"),
        ("Direction", "-1", "+1"),
        ("Side", "2", "1"),
        ("Client Side", "Sell", "Buy"),
        ("dealerSide", "Buy", "Sell"),
        ("Way", "We buy", "Client buys"),
    ],
    ids=" ".join,
)
def test_the_side_is_found_whoever_it_belongs_to(read, spelling):
    log, findings = read(with_sides(*spelling))
    np.testing.assert_array_equal(log.side, ASKS)
    assert any("'s side" in line for line in findings.readings)


def test_a_side_that_the_data_cannot_settle_is_asked_for(read):
    frame = with_sides("Side", "Sell", "Buy", FRAME.head(5))
    with pytest.raises(InputError, match=r"column 'Side'.*--side-of"):
        read(frame)
    np.testing.assert_array_equal(read(frame, side_of=Party.CLIENT)[0].side, ASKS[:5])


def test_a_header_that_the_data_contradicts_is_not_believed(read):
    with pytest.raises(InputError, match="reads as the client's side, but"):
        read(with_sides("Client Side", "Buy", "Sell"))


def test_outcomes_the_wrong_way_round_do_not_flip_the_side(read):
    with pytest.raises(InputError, match="outcome column"):
        read(FRAME.with_columns(Traded=1 - pl.col("Traded")))


@pytest.mark.parametrize(
    ("header", "sizes"),
    [
        ("Size (000s)", SIZES / 1e3),
        ("qty_k", SIZES / 1e3),
        ("Notional in EUR mio", SIZES / 1e6),
        ("SizeMM", SIZES / 1e6),
        ("Quantity", SIZES),
        ("Quantity", [f"{size:,.0f}" for size in SIZES]),
        ("Size", [f"{s / 1e6:g}MM" if s >= 1e6 else f"{s / 1e3:g}k" for s in SIZES]),
        ("Size", np.where(ASKS, -SIZES, SIZES)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_unit_of_size_is_read(read, header, sizes):
    np.testing.assert_allclose(read(with_sizes(header, sizes))[0].size, SIZES)


@pytest.mark.parametrize(
    ("header", "suffix"), [("Size", ""), ("Size (M)", ""), ("Size", "M")], ids=str
)
def test_an_unclear_unit_is_asked_for(read, header, suffix):
    frame = with_sizes(header, [f"{size / 1e6:g}{suffix}" for size in SIZES])
    with pytest.raises(InputError, match="--size-unit"):
        read(frame)
    np.testing.assert_allclose(read(frame, size_unit=1e6)[0].size, SIZES)


@pytest.mark.parametrize("header", ["Size", "Size (MM)"])
def test_a_unit_below_the_header_counts_once(tmp_path, header):
    names, *rows = as_rows(with_sizes(header, SIZES / 1e6))
    log, _ = load_log(save(tmp_path / "r.csv", [names, [*[""] * 7, "MM"], *rows]))
    np.testing.assert_allclose(log.size, SIZES)


def with_outcomes(won, lost):
    return FRAME.with_columns(pl.col("Traded").replace_strict({1: won, 0: lost}))


@pytest.mark.parametrize(
    "spelling", [("TRUE", "false"), ("Y", "N"), ("Done", "Traded Away"), ("1.0", "0.0")], ids=str
)
def test_outcomes_are_read_by_their_usual_words(read, spelling):
    np.testing.assert_array_equal(read(with_outcomes(*spelling))[0].won, FRAME["Traded"])


def test_unknown_outcome_words_are_asked_about(read):
    with pytest.raises(InputError, match="--won"):
        read(with_outcomes("K", "Z"))
    np.testing.assert_array_equal(read(with_outcomes("K", "Z"), won=("k",))[0].won, FRAME["Traded"])


def test_a_log_of_wins_and_blanks_is_asked_about(read):
    with pytest.raises(InputError, match="--blank-outcome"):
        read(with_outcomes("yes", ""))
    log, _ = read(with_outcomes("yes", ""), blank_outcome=BlankOutcome.LOST)
    np.testing.assert_array_equal(log.won, FRAME["Traded"])


def test_many_missing_outcomes_raise_a_warning(read):
    recorded = (pl.col("Traded") == 1) | (pl.int_range(pl.len()) % 2 == 0)
    _, findings = read(FRAME.with_columns(pl.when(recorded).then("Traded")))
    assert "hit ratios are too high" in findings.warnings[-1]
    assert not read(FRAME)[1].warnings


def test_a_log_of_trades_alone_raises_a_warning(read):
    _, findings = read(FRAME.filter(Traded=1), side_of=Party.DEALER)
    assert "rates are too low" in findings.warnings[0]


@pytest.mark.parametrize(("stage", "won"), [("Pending", ()), ("Quoted", ("Done",))])
def test_an_rfq_with_a_row_for_each_stage_counts_once(read, stage, won):
    last = with_outcomes("Done", "Lost").with_row_index("RFQ ID")
    first = last.with_columns(pl.col("Mid") + 0.01, Traded=pl.lit(stage))
    log, findings = read(pl.concat([first, last]), won=won)
    np.testing.assert_array_equal(log.won, FRAME["Traded"])
    np.testing.assert_array_equal(log.mid, FRAME["Mid"])
    assert rows_left_out(findings, "earlier stage") == list(range(2, 402))


@pytest.mark.parametrize("rfq_id", [None, "N/A", "daily"])
def test_an_id_that_names_no_one_rfq_merges_none(read, rfq_id):
    frame = with_sizes("Size", np.full(400, 1e6)).drop("Timestamp")
    row = pl.int_range(pl.len())
    ids = row % 100 if rfq_id == "daily" else pl.lit(rfq_id)
    assert len(read(frame.with_columns(rfq_id=ids, Date=46_000 + row // 100))[0]) == 400


def test_a_column_can_be_named(read):
    frame = FRAME.rename({"Mid": "CBBT"})
    with pytest.raises(InputError, match="--rfq-column mid=NAME"):
        read(frame)
    with pytest.raises(InputError, match="Did you mean 'CBBT'"):
        read(frame, {"mid": "CBBX"})
    np.testing.assert_array_equal(read(frame, {"mid": "cbbt"})[0].mid, FRAME["Mid"])


def test_dates_and_times_in_two_columns_are_joined(read):
    stamp = pl.col("Timestamp")
    frame = FRAME.with_columns(Date=stamp.dt.date(), Time=stamp.dt.time()).drop("Timestamp")
    np.testing.assert_array_equal(read(frame.reverse())[0].time, read(FRAME)[0].time)


def test_each_faulty_row_is_named_with_its_reason(read):
    frame = pl.concat([FRAME, FRAME.slice(5, 1)]).cast(pl.String)
    faults = {"Bond": None, "Direction": "two-way", "Size (MM)": "0", "Mid": "#N/A", "Traded": None}
    for row, (column, value) in enumerate(faults.items()):
        frame[row, column] = value
    log, findings = read(frame)
    reasons = ["no asset", "no side", "no size", "no price or mid", "no outcome", "a repeat"]
    assert [rows_left_out(findings, each) for each in reasons] == [[2], [3], [4], [5], [6], [402]]
    assert (len(log), log.answered.sum()) == (398, 396)


def test_a_journal_reads_with_no_flags(read):
    journal = pl.DataFrame(
        {
            "time": [f"2026-01-05T09:00:0{second}.123Z" for second in range(4)],
            "quote_id": list("abcd"),
            "desk": "one",
            "asset": ["'=A1", "'=A1", "''b", "b"],
            "dealer_side": ["bid", "ask", "bid", "ask"],
            "size": [5, 10, 5, 1],
            "tier": "",
            "mid": 100.0,
            "price": [99.9, 100.2, None, 100.1],
            "traded": ["true", "false", "", ""],
            "status": ["quoted", "quoted", "declined", "quoted"],
            "delta": [0.09, 0.19, None, 0.09],
            "model_version": "v",
            "request_id": ["", "", "r1", "rfq-demo-1"],
        }
    )
    log, findings = read(journal)
    assert findings.warnings[0].startswith("1 of the 4 RFQs in r.csv come from `rfq demo`")
    assert log.assets == ["'b", "=A1", "b"]
    np.testing.assert_allclose(log.delta, [0.1, 0.2, np.nan, 0.1])
    np.testing.assert_array_equal(log.won, [1, 0, np.nan, np.nan])
    np.testing.assert_array_equal(log.size, [5, 10, 5, 1])

    journal[3, "desk"] = "two"
    with pytest.raises(InputError, match=r"one, two.*--desk"):
        read(journal)
    assert len(read(journal, journal_desk="one")[0]) == 3
