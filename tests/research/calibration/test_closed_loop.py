"""Clients of a known desk, through HTTP, the journal, its export and calibration, give it back."""

import json
import subprocess
import sys

import numpy as np

from rfq_quoter import load_desk, parse_desk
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


def play(server):
    """Trades one book against the clients. One outcome in ten is never reported."""
    book, declined, unreported = dict.fromkeys((FIRST, SECOND), 0.0), 0, 0
    mids = {asset.id: asset.mid for asset in DESK.assets}
    rfqs = draw_rfqs(DESK, days=DAYS, seed=1)
    for number, rfq in enumerate(rfqs):
        mid, sign = mids[rfq.asset] + np.sin(rfq.day), 1 if rfq.side == "bid" else -1
        quote = server.quote(asset=rfq.asset, side=rfq.side, size=rfq.size, inventory=book, mid=mid)
        if quote["status"] == "declined":
            declined += 1
            continue
        delta = sign * (mid - quote["price"])
        traded = bool(rfq.uniform < fill_probability(DESK, rfq.asset, rfq.side, delta))
        book[rfq.asset] += sign * rfq.size * traded
        if number % 10:
            server.post(f"/quotes/{quote['quote_id']}/outcome", {"traded": traded})
        else:
            unreported += 1
    return len(rfqs), declined, unreported


def rfq(*arguments):
    command = [sys.executable, "-m", "rfq_quoter", *map(str, arguments), "--json"]
    return json.loads(subprocess.check_output(command))


def test_the_loop_closes(tmp_path):
    journal, base, out = (tmp_path / name for name in ("journal.csv", "base.toml", "again.toml"))
    with deployed(tmp_path, DESK) as deployment:
        server = deployment.replica()
        sent, declined, unreported = play(server)
        server.stop()
        rfq("journal", "export", "--out", journal, "--redis-url", deployment.redis.url)

    # The base has the market but the wrong flow. The clients' days passed in seconds: --days.
    wrong = DESK.to_dict()
    wrong["flow"] |= {"rate": 1, "fill": logistic(3, 3)}
    wrong["assets"][1] = {"id": SECOND, "mid": 80, "volatility": 0.9}
    base.write_text(desk_toml(parse_desk(wrong), []))
    summary = rfq("calibrate", "--rfqs", journal, "--base", base, "--days", DAYS, "--out", out)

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
