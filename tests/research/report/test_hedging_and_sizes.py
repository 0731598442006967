"""What `rfq simulate` and `rfq report` say of hedges and of sizes."""

import numpy as np
import pytest

from rfq_quoter import simulate
from rfq_research.report.sizes import size_rows
from rfq_solver.files.packaged import packaged_desk
from rfq_solver.market.market import build_market
from tests.support.commands import desk_file, rfq  # noqa: F401
from tests.support.store import hedged_desk, solve_once


def test_a_desk_with_futures_and_a_signed_asset_is_simulated_and_reported(rfq, tmp_path):  # noqa: F811
    run, out = [desk_file(tmp_path, hedged_desk().to_dict()), "--paths", 20], tmp_path / "out.html"
    facts = rfq("report", *run, "--out", out, "--json").json()
    band, result = facts["no_hedge_bands"]["FUTURE"], facts["policies"]["riccati"]
    assert tuple(band) == solve_once(hedged_desk()).no_hedge_band("FUTURE")
    assert result["hedge_cost"] > 0
    for text in (rfq("simulate", *run).out, out.read_text(encoding="utf-8")):
        assert f"{result['internalised_share']:.1%}" in text
        assert f"{band[1]:.4g}" in text
    refused = rfq("report", *run, "--out", out, "--asset", "FUTURE")
    assert (refused.code, "hedge instrument" in refused.err) == (2, True)


def test_the_hit_ratios_by_size_add_up_to_the_simulators():
    model = solve_once(packaged_desk("lumpy-12"))
    result = simulate(model, days=200, paths=100)["riccati"]
    _, *rows = size_rows(model, build_market(model.desk).requests, result.final_inventory)
    shares = [[float(cell.rstrip("%").replace("–", "0")) / 100 for cell in row[1:]] for row in rows]
    rfqs, asked, hits, declined, _, _ = np.array(shares).T
    assert rfqs @ (hits * (1 - declined)) == pytest.approx(result.trades / result.rfqs, rel=0.05)
    assert asked.argmax() > rfqs.argmax()


def test_a_short_run_does_not_hide_the_risk_that_builds_later(rfq, tmp_path):  # noqa: F811
    earnings = solve_once(packaged_desk("lumpy-12")).diagnostics.earnings
    deviation, out = f"{earnings.daily_deviation:,.0f}", tmp_path / "out.html"
    assert deviation in rfq("simulate", "lumpy-12", "--paths", 20).out
    assert deviation not in rfq("simulate", "lumpy-12", "--paths", 20, "--days", 400).out
    rfq("report", "lumpy-12", "--paths", 20, "--out", out)
    assert f"<b>{deviation}</b><span>its daily deviation" in out.read_text(encoding="utf-8")
