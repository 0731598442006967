"""Clients of a known desk, through HTTP, the journal, its export and calibration, give it back."""

import json
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from rfq_quoter import load_desk, parse_desk
from rfq_quoter.cli import backtest, calibrate, journal
from rfq_research.calibration.output.desk_toml import desk_toml
from rfq_solver.desk.flows import SIDES, side_flow
from rfq_solver.simulation.flow import draw_rfqs, fill_probability
from tests.support.api import deployed

DAYS = 40
# A name that the export must escape for spreadsheets.
FIRST, SECOND = "=BOND1", "BOND2"


def logistic(alpha, beta):
    return {"curve": "logistic", "alpha": alpha, "beta": beta}


# Averse enough that inventory moves the quotes, without which no slope could be seen.
DESK = parse_desk(
    {
        "name": "known",
        "risk": {
            "aversion": 4e-5,
            "limit": 2.4e10,
            "factors": 1,
            "correlation": [[1, 0.8], [0.8, 1]],
        },
        "flow": {
            "rate": 40,
            "fill": logistic(-0.5, 30),
            "sizes": {"values": [5000, 12500, 25000], "probabilities": [0.6, 0.35, 0.05]},
        },
        "assets": [
            {"id": FIRST, "mid": 100, "volatility": 1.2, "tick": 0.001, "max_size": 20000},
            {
                "id": SECOND,
                "mid": 80,
                "volatility": 0.9,
                "flow": {"fill": logistic(0.2, 12)},
                "ask": {"rate": 25},
            },
        ],
    }
)


def post(connection, path, **body):
    """Thousands of these are made, and a full client takes longer over each than the server."""
    connection.request(
        "POST", path, json.dumps(body).encode(), {"content-type": "application/json"}
    )
    response = connection.getresponse()
    answer = response.read()
    assert response.status < 300, answer
    return answer and json.loads(answer)


def play(connection):
    """Trades one book against the clients. One outcome in ten is never reported, nor booked."""
    book, declined, unreported = dict.fromkeys((FIRST, SECOND), 0.0), 0, 0
    mids = {asset.id: asset.mid for asset in DESK.assets}
    rfqs = draw_rfqs(DESK, days=DAYS, seed=1)
    for number, rfq in enumerate(rfqs):
        mid, sign = mids[rfq.asset] + np.sin(rfq.day), 1 if rfq.side == "bid" else -1
        quote = post(
            connection,
            "/quote",
            asset=rfq.asset,
            side=rfq.side,
            size=rfq.size,
            inventory=book,
            mid=mid,
        )
        if quote["status"] == "declined":
            declined += 1
            continue
        delta = sign * (mid - quote["price"])
        traded = bool(rfq.uniform < fill_probability(DESK, rfq.asset, rfq.side, delta))
        if number % 10:
            book[rfq.asset] += sign * rfq.size * traded
            post(connection, f"/quotes/{quote['quote_id']}/outcome", traded=traded)
        else:
            unreported += 1
    return len(rfqs), declined, unreported


def rfq(command, *arguments):
    app = typer.Typer()
    app.callback()(lambda: None)
    app.add_typer(command.app)
    words = [command.__name__.rpartition(".")[2], *map(str, arguments), "--json"]
    return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loop")
    with deployed(folder, DESK) as deployment:
        server = deployment.replica()
        address = server.http.base_url
        with closing(HTTPConnection(address.host, address.port, timeout=30)) as connection:
            counts = play(connection)
        server.stop()
        rfq(journal, "export", "--out", folder / "log.csv", "--redis-url", deployment.redis.url)
    return folder / "log.csv", *counts


def test_the_backtest_of_a_desks_own_journal_gives_back_its_trades(played, tmp_path):
    log, sent, declined, unreported = played
    (tmp_path / "desk.toml").write_text(desk_toml(DESK, []))
    facts = rfq(backtest, tmp_path / "desk.toml", "--rfqs", log, "--paths", 19)
    assert (facts["rfqs"], facts["on_curve"]["rfqs"]) == (sent - unreported, 0)
    assert facts["totals"]["declined"]["model"] == declined
    assert facts["totals"]["trades"]["actual"] > 500
    for key in ("pnl", "trades", "volume"):
        assert len(set(facts["totals"][key].values())) == 1


def test_the_loop_closes(played, tmp_path):
    log, sent, declined, unreported = played
    base, out = tmp_path / "base.toml", tmp_path / "again.toml"
    # The base has the market but the wrong flow. The clients' days passed in seconds: --days.
    wrong = DESK.to_dict()
    wrong["flow"] |= {"rate": 1, "fill": logistic(3, 3)}
    wrong["assets"][1] = {"id": SECOND, "mid": 80, "volatility": 0.9}
    base.write_text(desk_toml(parse_desk(wrong), []))
    summary = rfq(calibrate, "--rfqs", log, "--base", base, "--days", DAYS, "--out", out)

    left_out = {each["reason"]: each["count"] for each in summary["rows_left_out"]}
    assert summary["rfqs"] == sent
    assert left_out["declined, or no price or mid"] == declined > 0
    assert left_out["no outcome"] == unreported
    written = load_desk(out)
    for index, asset in enumerate(summary["assets"]):
        assert asset["id"] == DESK.assets[index].id
        for side in SIDES:
            found, known = asset[side], side_flow(DESK, index, side)
            truth = {
                "rate": known.rate,
                "mean_size": sum(size * chance for size, chance in known.atoms),
                "alpha": known.curves[0].alpha,
                "beta": known.curves[0].beta,
            }
            for name, value in truth.items():
                assert abs(found[name] - value) < 3 * found[f"{name}_stderr"], (asset["id"], name)
            # The errors are small enough for that to mean something.
            assert found["beta_stderr"] < 0.12 * truth["beta"]
            assert found["alpha_stderr"] < 0.2
            assert side_flow(written, index, side).curves[0].beta == found["beta"]
