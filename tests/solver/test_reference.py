"""Against the paper, and against a separate implementation's converged figures."""

import math

import pytest

from rfq_quoter import simulate
from tests.solver.desks import REFERENCE, model_of


def plain(name):
    return model_of(name, {"solver.closed_form": "plain"})


def rfq_of(case):
    return {key: case[key] for key in ("asset", "side", "size", "inventory")}


def name_of(case):
    return "-".join(str(case[key]) for key in ("desk", "policy", "asset", "side") if key in case)


@pytest.mark.parametrize("case", REFERENCE["quotes"], ids=name_of)
@pytest.mark.parametrize("adjustment", ["none", "riccati"])
def test_quotes(case, adjustment):
    quote = plain(case["desk"]).quote(**rfq_of(case), adjustment=adjustment)
    assert quote.delta == pytest.approx(case[f"delta_{adjustment}"], abs=2e-5)
    assert quote.breakdown.margin == pytest.approx(REFERENCE["myopic_delta"], abs=1e-7)


@pytest.mark.parametrize("case", REFERENCE["values"], ids=name_of)
def test_values(case):
    model = model_of(case["desk"], {"horizon.days": case["horizon_days"]})
    assert model.diagnostics.value == pytest.approx(case["converged"], rel=0.003)


@pytest.mark.parametrize("case", REFERENCE["paper_tables"], ids=name_of)
def test_the_papers_tables(case):
    policy = case["policy"]
    result = simulate(plain(case["desk"]), policy, days=case["days"], paths=20_000)[policy]
    allowed = 0.03 if policy == "myopic" else 0.015
    assert result.objective == pytest.approx(case["objective"], rel=allowed)
    assert result.mean_pnl == pytest.approx(case["mean_pnl"], rel=0.015)
    assert result.stdev_pnl == pytest.approx(case["stdev_pnl"], rel=0.07)
    assert result.stdev_rfq == pytest.approx(case["stdev_rfq"], rel=0.07)


def test_eta_of_the_thirty_bonds_when_flat():
    run = model_of("paper-30", {"horizon.days": 2}).book({}).eta_run("BOND1", "bid", 6250)
    run.advance(3000)
    assert run.level()[0] == pytest.approx(REFERENCE["values"][2]["paper_eta"], rel=0.05)


@pytest.mark.parametrize("case", REFERENCE["eta"], ids=name_of)
def test_eta_shifts(case):
    eta = plain(case["desk"]).quote(**rfq_of(case), adjustment="monte_carlo", paths=3000).eta
    allowed = max(3 * math.hypot(eta.stderr, case["stderr"]), 0.02 * abs(case["eta_shift"]))
    assert eta.shift == pytest.approx(case["eta_shift"], abs=allowed)


def test_over_sixty_days_riccati_earns_a_third_more():
    run = simulate(plain("paper-30"), ["none", "riccati"], days=60, paths=1000)
    assert run["riccati"].objective > 1.35 * run["none"].objective
    for case in REFERENCE["long_run"]:
        result = run[case["policy"]]
        allowed = 3 * math.hypot(result.objective_stderr, case["stderr"])
        assert result.objective == pytest.approx(case["objective"], abs=allowed)


@pytest.mark.parametrize("name", ["paper-2-one-factor", "lopsided-2"])
def test_one_factor_with_riccati_earns_what_the_exact_policy_does(name):
    one, exact = (
        simulate(model_of(name, {"risk.factors": factors}), days=120, paths=2000)["riccati"]
        for factors in (1, 2)
    )
    assert one.rfqs == exact.rfqs
    assert one.objective == pytest.approx(exact.objective, rel=0.003)


def test_the_two_methods_converge_to_the_same_quotes():
    horizon = {"horizon.days": 3}
    tuned = model_of("paper-2", horizon)
    rfqs = [rfq_of(case) for case in REFERENCE["quotes"] if case["desk"] == "paper-2"]
    errors = []
    for points in (21, 41, 81):
        paper = model_of("paper-2", {**horizon, "solver": {"method": "paper", "points": points}})
        errors.append(sum(abs(paper.quote(**rfq).delta - tuned.quote(**rfq).delta) for rfq in rfqs))
    assert errors[0] > 1.8 * errors[1] > 1.8**2 * errors[2]
    assert errors[2] / len(rfqs) < 4e-4


def test_the_papers_scheme_on_a_fine_grid_gives_the_converged_value_and_quotes():
    changes = {"horizon.days": 12, "solver": {"method": "paper", "points": 1001}}
    model = model_of("paper-2-one-factor", changes)
    assert model.diagnostics.value == pytest.approx(REFERENCE["values"][1]["converged"], rel=2e-4)
    for case in REFERENCE["quotes"]:
        if case["desk"] == "paper-2-one-factor":
            delta = model.quote(**rfq_of(case), adjustment="none").delta
            assert delta == pytest.approx(case["delta_none"], abs=2e-5)
