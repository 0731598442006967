"""From end to end, on the real processes of `rfq serve`, whose clock the demo sets."""

import pytest

from rfq_quoter.demo.change import CALM_DAYS
from tests.support.commands import rfq  # noqa: F401


def test_a_desk_adapts_to_a_changed_market_with_no_human_step(rfq):  # noqa: F811
    result = rfq("demo", "--change", "--seconds", 1, "--json").json()
    calm, changed = result["days"][:CALM_DAYS], result["days"][CALM_DAYS:]
    assert not any(day["alarm"] for day in calm)
    assert changed[0]["alarm"]
    assert not any(day["alarm"] for day in changed[-10:])

    def mean(name, days):
        return sum(day[name] for day in days) / len(days)

    last = changed[-5:]
    assert changed[0]["hit_ratio"] < 0.65 * mean("hit_ratio", calm)
    assert mean("predicted_hit_ratio", last) == pytest.approx(mean("hit_ratio", last), abs=0.05)
    assert mean("desk_volatility", last) == pytest.approx(mean("market_volatility", last), rel=0.25)
    objective = result["objective"]
    assert objective["frozen"] < 0.95 * objective["knowing"]
    assert objective["recovered"] >= 0.9
