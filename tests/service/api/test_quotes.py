import json
import math
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rfq_quoter import parse_desk
from rfq_service.api.schemas.quotes import QuoteAnswer
from rfq_solver.files.packaged import packaged_desk
from tests.support.api import deployed, problem
from tests.support.server import RFQ
from tests.support.store import small_desk, solve_once

CASES = json.loads((Path(__file__).parents[2] / "data/reference.json").read_text())["quotes"]
ODD = '<b>"é":{x}/%'
FLAT = {"desk": "rules", "inventory": {}}


def rules_desk():
    return small_desk(
        "rules",
        horizon={"days": 2.0, "terminal_aversion": 2e-6},
        tiers={
            "gold": {"share": 0.3, "fill": {"curve": "logistic", "alpha": 0.7, "beta": 60.0}},
            "rest": {"share": 0.7},
        },
        assets=[
            {"id": "BOND1", "mid": 100.0, "volatility": 1.2, "tick": 0.01, "max_position": 60000},
            {"id": ODD, "mid": 100.0, "volatility": 0.6, "max_size": 20000},
        ],
    )


def reference_desk(name):
    """The reference figures are of the plain closed form."""
    desk = packaged_desk(name).to_dict()
    return parse_desk(desk | {"solver": desk["solver"] | {"closed_form": "plain"}})


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    desks = [reference_desk(name) for name in sorted({case["desk"] for case in CASES})]
    with deployed(tmp_path_factory.mktemp("quotes"), *desks, rules_desk()) as deployment:
        yield deployment.replica()


@pytest.mark.parametrize("adjustment", ["none", "riccati"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['desk']}-{case['asset']}")
def test_reference_quotes(server, case, adjustment):
    rfq = {name: case[name] for name in ("desk", "asset", "side", "size", "inventory")}
    answer = server.post("/quote", rfq | {"adjustment": adjustment})
    assert answer["adjustment"] == adjustment
    assert answer["delta"] == pytest.approx(case[f"delta_{adjustment}"], abs=1e-4)


def test_the_answer_has_the_documented_fields(server):
    answer = server.quote(desk="paper-2", request_id="r-1")
    QuoteAnswer.model_validate(answer, extra="forbid")
    assert answer["status"] == "quoted"
    assert (answer["desk"], answer["asset"], answer["side"]) == ("paper-2", "BOND1", "bid")
    assert (answer["size"], answer["mid"], answer["indicative"]) == (12500, 100, False)
    assert answer["price"] == pytest.approx(99.929006, abs=1e-4)
    assert answer["fill_probability"] == pytest.approx(0.0557, abs=3e-4)
    assert sum(answer["breakdown"].values()) == pytest.approx(answer["delta"], abs=1e-12)
    assert (answer["adjustment"], answer["request_id"]) == ("riccati", "r-1")
    assert answer["model_version"] == server.get("/models", desk="paper-2")["models"][0]["version"]
    valid_for = datetime.fromisoformat(answer["valid_until"]) - datetime.now(UTC)
    assert 0 < valid_for.total_seconds() <= 5


@pytest.mark.parametrize(
    ("given_side", "side"), [("sell", "bid"), ("BUY", "ask"), ("Bid", "bid"), ("aSk", "ask")]
)
def test_the_clients_side_is_the_dealers_opposite(server, given_side, side):
    answer = server.quote(desk="paper-2", side=given_side)
    assert answer["side"] == side
    assert answer["price"] == server.quote(desk="paper-2", side=side)["price"]


def test_without_a_mid_the_quote_is_indicative(server):
    answer = server.quote(desk="paper-2", mid=None)
    assert (answer["indicative"], answer["mid"]) == (True, 100)
    moved = server.quote(desk="paper-2", mid=101.5)
    assert moved["price"] == pytest.approx(answer["price"] + 1.5)


def test_two_way_is_both_single_quotes_and_prints_on_the_tick(server):
    rfq = FLAT | {"asset": "BOND1", "size": 9000, "mid": 99.37}
    response = server.http.post("/quote/two-way", json=rfq)
    both = json.loads(response.text, parse_float=str)
    for side in ("bid", "ask"):
        assert len(both[side]["price"].partition(".")[2]) <= 2
        assert float(both[side]["price"]) == server.post("/quote", rfq | {"side": side})["price"]
    assert float(both["bid"]["price"]) <= 99.37 - float(both["bid"]["delta"])
    assert float(both["ask"]["price"]) >= 99.37 + float(both["ask"]["delta"])
    assert both["bid"]["quote_id"] != both["ask"]["quote_id"]


def test_a_batch_prices_each_rfq_on_its_own(server):
    rfqs = [{"asset": "BOND1", "side": "bid", "size": 400.0 * (at + 1)} for at in range(100)]
    rfqs[1] |= {"tier": "rest", "request_id": "own", "adjustment": "none", "mid": 99.0}
    shared = {"desk": "rules", "inventory": {"BOND1": 30000}, "tier": "gold", "request_id": "all"}
    quotes = server.post("/quote/batch", shared | {"rfqs": rfqs})["quotes"]
    assert len({quote["quote_id"] for quote in quotes}) == 100
    assert {quote["status"] for quote in quotes} == {"quoted", "declined"}
    for at in (0, 1, 40, 99):
        alone = server.post("/quote", shared | rfqs[at])
        varying = {"quote_id": None, "valid_until": None}
        assert quotes[at] | varying == alone | varying


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"desk": "paper-2", "inventory": {"BOND1": 1e6}}, "risk_limit"),
        ({"desk": "rules", "inventory": {"BOND1": 55000}}, "position_limit"),
        ({"desk": "rules", "asset": ODD, "size": 20001}, "size_limit"),
    ],
)
def test_a_decline_is_200_with_a_reason_and_no_price(server, changes, reason):
    answer = server.quote(**changes)
    QuoteAnswer.model_validate(answer, extra="forbid")
    assert (answer["status"], answer["reason"]) == ("declined", reason)
    assert {answer[name] for name in ("price", "delta", "breakdown", "valid_until")} == {None}


def test_a_trade_that_reduces_risk_is_priced_from_outside_the_limit(server):
    assert server.quote(desk="paper-2", side="ask", inventory={"BOND1": 1e6})["price"] > 0


def test_tier_and_time_reach_the_model(server):
    model, deltas = solve_once(rules_desk()), set()
    for tier, t in ((None, 0), ("gold", 0), ("gold", 1.99)):
        delta = server.quote(desk="rules", tier=tier, t=t)["delta"]
        assert delta == model.quote("BOND1", "bid", 12500, RFQ["inventory"], tier=tier, t=t).delta
        deltas.add(delta)
    assert len(deltas) == 3
    for field, value in (("tier", "silver"), ("t", 2.5)):
        response = server.http.post("/quote", json=RFQ | {"desk": "rules", field: value})
        assert problem(response, 422)["field"] == field


def test_with_several_desks_one_must_be_named(server):
    document = problem(server.http.post("/quote", json=RFQ), 422)
    assert document["field"] == "desk"
    assert "'paper-30'" in document["detail"]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    desk=st.sampled_from(["paper-2", "paper-30", "rules"]),
    side=st.sampled_from(["bid", "ask"]),
    size=st.floats(min_value=0, exclude_min=True, allow_infinity=False),
    held=st.floats(allow_nan=False, allow_infinity=False),
    mid=st.none() | st.floats(allow_nan=False, allow_infinity=False),
)
def test_any_finite_numbers_give_a_finite_price_a_decline_or_422(
    server, desk, side, size, held, mid
):
    rfq = RFQ | {"desk": desk, "side": side, "size": size, "inventory": {"BOND1": held}, "mid": mid}
    response = server.http.post("/quote", json=rfq)
    if response.status_code != 200:
        assert problem(response, 422)["field"]
    elif (answer := response.json())["status"] == "quoted":
        numbers = [answer["price"], answer["delta"], *answer["breakdown"].values()]
        assert all(map(math.isfinite, numbers))
        assert 0 <= answer["fill_probability"] <= 1
    else:
        assert answer["reason"]


def test_assets_describe_what_can_be_asked(server):
    described = server.get("/assets", desk="rules")
    assert (described["tiers"], described["horizon_days"]) == (["gold", "rest"], 2)
    first, second = described["assets"]
    assert (first["id"], first["tick"], first["typical_size"]) == ("BOND1", 0.01, 6250)
    assert (second["id"], second["sizes"]) == (ODD, [6250, 12500, 18750, 20000])


def test_curves_are_the_live_quotes_out_to_the_limit(server):
    drawn = server.get("/curves", desk="rules", asset="BOND1", tier="gold")
    assert drawn["inventory"][-1] == pytest.approx(60000, rel=0.01)
    curve = next(c for c in drawn["curves"] if (c["side"], c["size"]) == ("bid", 12500))
    live = server.quote(desk="rules", tier="gold", inventory={"BOND1": drawn["inventory"][40]})
    assert curve["delta"][40] == live["delta"]
    assert curve["delta"][-1] is None
    response = server.http.get("/curves", params={"desk": "rules", "asset": "NONE"})
    assert problem(response, 422)["field"] == "asset"
