"""`rfq market` and `rfq asset`, against a running service."""

from datetime import UTC, datetime, timedelta

import pytest

from rfq_service.store import market
from tests.support.api import deployed
from tests.support.store import run_jobs, small_desk


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with deployed(tmp_path_factory.mktemp("market"), small_desk()) as deployment:
        deployment.server = deployment.replica()
        yield deployment


def test_closes_are_seeded_from_a_price_file(rfq, deployment, tmp_path):
    today = datetime.now(UTC).date()
    lines = [
        f"{today - timedelta(days=back)};{'999' if back == 9 else f'100,{back % 7}'};5,{back % 3}"
        for back in range(20)
    ]
    (tmp_path / "prices.csv").write_text("\n".join(["Date;bond1;OTHER", *lines]))
    ran = rfq("market", "seed", tmp_path / "prices.csv", "--url", deployment.server.url)
    assert ran.code == 0, ran.err
    assert "18 closes taken" in ran.out
    assert "OTHER" in ran.out
    assert "bad tick" in ran.out
    day = market.day_of(datetime.now(UTC).timestamp()) - 2
    closes = market.read_closes(deployment.server.app.services.control.store, "small", [day])
    assert closes[day]["BOND1"].figure == 100.2

    (tmp_path / "prices.csv").write_text("\n".join(["Date;X;Y", *lines]))
    ran = rfq("market", "seed", tmp_path / "prices.csv", "--url", deployment.server.url)
    assert (ran.code, "none of the desk's" in ran.err) == (2, True)


def test_a_figure_is_set_and_assets_come_and_go(rfq, deployment, monkeypatch):
    from rfq_quoter.client import Client

    wait = Client.wait_for_job

    def solve_then_wait(*arguments, **options):
        run_jobs(deployment.settings)
        return wait(*arguments, **options)

    monkeypatch.setattr(Client, "wait_for_job", solve_then_wait)
    url = ("--url", deployment.server.url)
    assert rfq("market", "set", "BOND1", "--mid", 101, "--json", *url).json()["taken"] == 1
    assert "max-mid-jump" in rfq("market", "set", "BOND1", "--mid", 10_100, *url).err
    figures = ("--mid", 50, "--volatility", 0.5, "--correlation", "BOND1=0.5", "--like", "BOND2")
    ran = rfq("asset", "add", "NEW", *figures, *url)
    assert ran.code == 0, ran
    assert "assets[BOND1].mid: 100 -> 101" in ran.out
    assert "assets[NEW]: none -> listed" in ran.out
    assert "assets[BOND2]: listed -> none" in rfq("asset", "retire", "BOND2", *url).out
    assert "data" in rfq("status", *url).out
