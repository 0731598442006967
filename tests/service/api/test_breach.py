"""An inventory that is already beyond a limit is flagged, and can be declined."""

import math

import pytest

from rfq_quoter.client import Client
from tests.support.api import deployed, samples
from tests.support.commands import rfq  # noqa: F401
from tests.support.store import small_desk

FIRST, SECOND = small_desk().to_dict()["assets"]
DESK = small_desk(assets=[FIRST, SECOND | {"max_position": 30_000}])


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("breach"), DESK) as deployment:
        yield deployment


def test_a_breach_is_flagged_and_counted_and_still_priced(deployment):
    server = deployment.replica()
    assert "breach" not in server.quote()
    with Client(server.url) as client:
        both = client.two_way("BOND1", 12_500, {"BOND1": 4e10}, mid=100)
    assert (both.bid.reason, both.ask.breach.limit) == ("risk_limit", "risk_limit")
    use = 4e10 * FIRST["volatility"] / math.sqrt(DESK.risk.limit)
    assert both.ask.breach.use == pytest.approx(use)
    over = server.quote(asset="BOND2", side="ask", inventory={"BOND2": 45_000})
    assert (over["status"], over["breach"]) == ("quoted", {"limit": "position_limit", "use": 1.5})
    counts = samples(server)
    assert counts["rfq_breach_quotes_total", "small", "risk_limit"] == 2
    assert counts["rfq_breach_quotes_total", "small", "position_limit"] == 1


def test_a_setting_declines_an_inventory_far_beyond_a_limit(deployment, rfq):  # noqa: F811
    server = deployment.replica(max_limit_use=2)
    assert server.quote(asset="BOND2", side="ask", inventory={"BOND2": 45_000})["price"]
    declined = server.quote(side="ask", inventory={"BOND1": 4e10})
    assert (declined["reason"], declined["price"]) == ("inventory_out_of_band", None)
    ran = rfq("replay", declined["quote_id"], "--redis-url", deployment.redis.url)
    assert (ran.code, "beyond the risk_limit" in ran.out) == (0, True)
