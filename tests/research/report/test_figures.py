"""The numbers behind the charts."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from rfq_quoter import parse_desk, simulate, solve
from rfq_research.report import value
from rfq_research.report.outcome_charts import bin_edges
from rfq_research.report.quotes import view_asset
from tests.research.report import odd_desks
from tests.support.commands import two_bonds


def priced_per_hundred():
    desk = two_bonds(horizon={"days": 0.5})
    return {**desk, "assets": [{**desk["assets"][0], "multiplier": 0.5}, desk["assets"][1]]}


@pytest.mark.parametrize("desk", [priced_per_hundred, odd_desks.three_factors])
def test_the_slope_of_the_value_drawn_gives_the_models_quote(desk):
    model = solve(parse_desk(desk()))
    asset, held, size = model.desk.assets[0], 40_000, 12_500
    before, after = value.value_less_flat(
        model, np.outer([held, held + size], value.factor_loadings(model)[0])
    )
    cost = (before - after) / (size * asset.multiplier)
    fill = model.desk.flow.fill.probability
    best = minimize_scalar(lambda delta: fill(delta) * (cost - delta), (0, 0.1)).x
    quote = model.quote(asset.id, "bid", size, {asset.id: held}, adjustment="none")
    assert best == pytest.approx(quote.delta, abs=1e-6)
    assert after < before < 0


@pytest.mark.parametrize("desk", [two_bonds(), two_bonds(risk={"factors": 2})])
def test_the_axes_place_each_simulated_book_at_its_own_risk(desk):
    model = solve(parse_desk(desk))
    result = simulate(model, days=2, paths=50)["riccati"]
    axes = value.value_axes(model, result, np.array([1e4, 1e4]))
    placed = sum(np.outer(axis.simulated, axis.direction) for axis in axes)
    assert placed == pytest.approx(result.final_inventory @ value.factor_loadings(model))


def test_quote_lines_are_the_models_and_end_at_the_limit():
    model = solve(parse_desk(two_bonds(risk={"limit": 3e9})))
    view = view_asset(model, 0, np.array([1e6]))
    assert view.sizes == (6250, 12500, 18750, 25000)
    assert view.positions[-1] == pytest.approx(3e9**0.5 / 1.2)
    bids, asks = view.offsets(view.books(), 12500, None)
    assert bids[50] == -model.quote("BOND1", "bid", 12500, {"BOND1": view.positions[50]}).delta
    assert np.array_equal(np.isnan(bids), view.positions + 12500 > view.positions[-1])
    assert asks == pytest.approx(-bids[::-1], nan_ok=True, abs=1e-7)


def test_bins_hold_equal_numbers_of_lots():
    lots = np.arange(-50, 51) * 6250.0
    edges = bin_edges({"none": np.repeat(lots, 10)}, lot=6250)
    counts = np.histogram(lots, edges)[0]
    assert counts.sum() == len(lots)
    assert len(set(counts[:-1])) == 1


@pytest.mark.parametrize("alike", [0.0, -3.0, 1e20])
def test_paths_that_all_end_alike_fall_in_one_bin(alike):
    samples = np.full(9, alike)
    assert np.histogram(samples, bin_edges({"none": samples}))[0].max() == 9
