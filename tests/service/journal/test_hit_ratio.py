import numpy as np
import pytest
from scipy.special import expit

from rfq_service.journal.hit_ratio import SLOT_SECONDS, Sums, hit_ratio, p_value
from tests.support.api import deployed, samples
from tests.support.store import small_desk

NOW = 1_800_000_000
SLOT = NOW // SLOT_SECONDS


def test_the_p_value_is_the_exact_binomial_one():
    assert p_value(10, 0, 0.5) == p_value(10, 10, 0.5) == pytest.approx(2 / 1024)
    assert p_value(10, 5, 0.5) == 1
    assert p_value(1, 1, 0.01) == pytest.approx(0.02)
    assert (p_value(5, 0, 0.0), p_value(5, 1, 0.0)) == (1, 0)


@pytest.mark.parametrize("outcomes", [3, 40, 2000])
def test_a_right_model_is_seldom_doubted(outcomes):
    random = np.random.default_rng(outcomes)
    chances = random.beta(1, 6, outcomes)
    trades = (random.random((4000, outcomes)) < chances).sum(axis=1)
    p_values = np.array([p_value(outcomes, int(traded), chances.mean()) for traded in trades])
    assert (p_values < 0.05).mean() <= 0.055
    assert (p_values < 1e-4).sum() <= 1


def test_a_change_in_the_last_hour_is_not_hidden_by_a_good_day():
    slots = {SLOT - ago: Sums(1000, 200, 200) for ago in range(7, 200)}
    assert not hit_ratio("d", slots, NOW).warning
    ratio = hit_ratio("d", slots | {SLOT: Sums(300, 20, 60)}, NOW)
    assert (ratio.warning, ratio.hour.warning, ratio.day.warning) == (True, True, False)
    assert (ratio.hour.realised, ratio.hour.predicted) == (20 / 300, 0.2)
    assert ratio.day.outcomes == 138 * 1000 + 300


def test_clients_whose_curve_changed_raise_the_warning_and_the_others_do_not(tmp_path):
    random = np.random.default_rng(1)
    with deployed(tmp_path, small_desk("same"), small_desk("changed")) as deployment:
        quoting, reporting = deployment.replica(), deployment.replica()
        for desk, alpha in (("same", 0.7), ("changed", -0.4)):
            sides, sizes = random.choice(["bid", "ask"], 400), random.uniform(5e3, 2e4, 400)
            rfqs = [
                {"asset": "BOND1", "side": side, "size": size}
                for side, size in zip(sides.tolist(), sizes.tolist(), strict=True)
            ]
            body = {"desk": desk, "inventory": {"BOND1": 20000}, "rfqs": rfqs}
            for quote in quoting.post("/quote/batch", body)["quotes"]:
                traded = bool(random.random() < expit(-alpha - 30 * quote["delta"]))
                reporting.post(f"/quotes/{quote['quote_id']}/outcome", {"traded": traded})
        health, metrics = quoting.get("/health"), samples(quoting)
    warned = {ratio["desk"]: ratio["warning"] for ratio in health["hit_ratios"]}
    assert warned == {"same": False, "changed": True}
    assert any(text.startswith("desk changed: over the last hour") for text in health["problems"])
    assert metrics["rfq_hit_ratio_warning", "changed", "hour"] == 1
    assert metrics["rfq_hit_ratio_warning", "same", "hour"] == 0
    assert metrics["rfq_hit_ratio_outcomes", "same", "day"] == 400
    assert metrics["rfq_hit_ratio_realised", "same", "day"] == pytest.approx(
        metrics["rfq_hit_ratio_predicted", "same", "day"], abs=0.05
    )
