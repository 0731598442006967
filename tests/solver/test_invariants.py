"""What must hold for any RFQ, whatever the figures are."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.solver.desks import changed, five_bonds, model_of, solved

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
assets = st.sampled_from("ABCDE")
sides = st.sampled_from(["bid", "ask"])
sizes = st.floats(1, 25_000)
books = st.dictionaries(assets, st.floats(-25_000, 25_000))
adjustments = st.sampled_from(["none", "riccati"])
LOPSIDED = {"assets.0.ask.rate": 15.0, "assets.3.drift": 0.003, "assets.1.max_position": 8e4}


@quick
@given(assets, sizes, books, adjustments)
def test_a_bid_mirrors_the_ask_of_the_opposite_book(asset, size, book, adjustment):
    model = solved(five_bonds())
    opposite = {name: -position for name, position in book.items()}
    bid = model.quote(asset, "bid", size, book, adjustment=adjustment)
    ask = model.quote(asset, "ask", size, opposite, adjustment=adjustment)
    assert bid.delta == pytest.approx(ask.delta, abs=1e-8)


@quick
@given(assets, sides, sizes, books, adjustments, st.floats(100, 10_000))
def test_delta_grows_with_size_and_with_inventory(asset, side, size, book, adjustment, more):
    model = solved(five_bonds(LOPSIDED))
    longer = {**book, asset: book.get(asset, 0) + (more if side == "bid" else -more)}
    delta = model.quote(asset, side, size, book, adjustment=adjustment).delta
    assert model.quote(asset, side, size + more, book, adjustment=adjustment).delta > delta
    assert model.quote(asset, side, size, longer, adjustment=adjustment).delta > delta


@pytest.mark.parametrize("name", ["paper-2", "paper-2-one-factor", "paper-30", "lopsided-2"])
@pytest.mark.parametrize("size", [100, 6250, 25_000])
def test_delta_keeps_its_order_up_to_the_limit_and_far_beyond(name, size):
    model = model_of(name)
    positions = np.concatenate([np.arange(-4e5, 4e5, 5e3), [1e6, 1e8, 1e15]])
    deltas = np.array(
        [model.quote("BOND1", "ask", size, {"BOND1": q}).delta for q in positions], float
    )
    rises, reach = np.diff(deltas), np.abs(1.2 * positions[1:]) / model.desk.risk.limit**0.5
    assert rises[reach < 0.7].max() < 0
    # The limit puts true steps in the value near it, and the grid ends there.
    assert np.nanmax(rises) < 0.002
    assert deltas[-1] == pytest.approx((np.log(1 / 99) - 0.7) / 30)


@quick
@given(assets, sides, sizes, books, adjustments)
def test_the_breakdown_sums_to_delta(asset, side, size, book, adjustment):
    quote = solved(five_bonds(LOPSIDED)).quote(asset, side, size, book, adjustment=adjustment)
    assert sum(quote.breakdown) == pytest.approx(quote.delta, abs=1e-15)
    assert (quote.breakdown.residual == 0) == (adjustment == "none")


@quick
@given(assets, sides, sizes, books, st.sampled_from([(4, 2, 0, 3, 1), (1, 0, 2, 4, 3)]))
def test_the_order_of_the_assets_does_not_matter(asset, side, size, book, order):
    desk = five_bonds(LOPSIDED)
    correlation = np.array(desk["risk"]["correlation"])[np.ix_(order, order)].tolist()
    reordered = {"assets": [desk["assets"][n] for n in order], "risk.correlation": correlation}
    expected = solved(desk).quote(asset, side, size, book).delta
    assert solved(desk, reordered).quote(asset, side, size, book).delta == pytest.approx(
        expected, abs=1e-8
    )


def in_other_units(desk, price, quantity, day, only=None):
    """Cash stays as it is when only one asset changes: its multiplier makes up for it."""
    desk = changed(desk, {})
    cash = 1 if only else price * quantity
    desk["risk"]["aversion"] /= cash
    desk["risk"]["limit"] *= cash**2 * day
    if "horizon" in desk:
        desk["horizon"]["days"] /= day
        desk["horizon"]["terminal_aversion"] /= cash * day
    for asset in (asset for asset in desk["assets"] if only in (None, asset["id"])):
        asset["multiplier"] = cash / (price * quantity)
        asset["mid"] *= price
        asset["volatility"] *= price * day**0.5
        asset["drift"] = asset.get("drift", 0) * price * day
        asset["flow"]["fill"]["beta"] /= price
        asset["flow"]["sizes"]["values"] = [quantity * z for z in asset["flow"]["sizes"]["values"]]
        for table in (asset[key] for key in ("flow", "ask") if key in asset):
            table["rate"] *= day
        if "max_position" in asset:
            asset["max_position"] *= quantity
    return desk


@pytest.mark.parametrize("horizon", [None, {"days": 1.0, "terminal_aversion": 1e-6}])
@pytest.mark.parametrize(
    ("price", "quantity", "day", "only"),
    [(1e4, 1, 1, None), (1, 1e-6, 1, None), (1, 1, 252, None), (0.01, 1e3, 1, "B")],
    ids=["price", "quantity", "time", "one asset"],
)
@settings(quick, max_examples=15)
@given(assets, sides, sizes, books)
def test_units_do_not_matter(horizon, price, quantity, day, only, asset, side, size, book):
    desk = five_bonds({**LOPSIDED, "horizon": horizon})
    quantities = {name: quantity if only in (None, name) else 1 for name in "ABCDE"}
    rescaled = {name: position * quantities[name] for name, position in book.items()}
    other = solved(in_other_units(desk, price, quantity, day, only))
    delta = other.quote(asset, side, size * quantities[asset], rescaled, t=0.3 / day).delta
    expected = solved(desk).quote(asset, side, size, book, t=0.3).delta
    assert delta / (price if only in (None, asset) else 1) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("changes", [{}, {"horizon.days": 1}, {"assets.0.drift": 0.01}])
@settings(quick, max_examples=15)
@given(sides, sizes, st.floats(-5e4, 5e4), st.floats(-5e4, 5e4))
def test_with_a_factor_for_each_asset_the_corrections_are_zero(changes, side, size, first, second):
    model = model_of("lopsided-2", {"risk.factors": 2, **changes})
    deltas = {
        model.quote("BOND2", side, size, {"BOND1": first, "BOND2": second}, adjustment=name).delta
        for name in ("none", "riccati", "monte_carlo")
    }
    assert len(deltas) == 1
