import numpy as np
import pytest

from rfq_quoter import RequestError
from tests.solver.desks import model_of, packaged, solved

THIRTY = ("BOND1", "bid", 12500, {"BOND1": 60000, "BOND2": -60000})
TWO = ("BOND2", "ask", 25000, {"BOND1": 50000, "BOND2": -100000})


def eta_of(model, rfq, paths, seed=0, **options):
    return model.quote(*rfq, adjustment="monte_carlo", paths=paths, seed=seed, **options).eta


def test_the_answer_depends_on_seed_and_paths_alone():
    model = model_of("paper-30")
    run = model.book(THIRTY[3]).eta_run(*THIRTY[:3], seed=2**64 - 1)
    for paths in (1, 7, 0, 30, 2):
        run.advance(paths)
    assert run.estimate() == eta_of(model, THIRTY, 40, seed=2**64 - 1)
    assert run.estimate().shift != eta_of(model, THIRTY, 40, seed=1).shift


@pytest.mark.parametrize(("name", "rfq"), [("paper-30", THIRTY), ("paper-2-one-factor", TWO)])
def test_the_standard_error_is_honest(name, rfq):
    model = model_of(name)
    truth = eta_of(model, rfq, 20_000, seed=10**6).shift
    etas = [eta_of(model, rfq, 48, seed) for seed in range(300)]
    held = np.mean([abs(eta.shift - truth) < 1.96 * eta.stderr for eta in etas])
    assert 0.91 <= held <= 0.98


@pytest.mark.parametrize(("name", "rfq"), [("paper-30", THIRTY), ("paper-2-one-factor", TWO)])
def test_common_random_numbers_cut_the_variance_tenfold_and_the_control_cuts_it_again(name, rfq):
    model, paths = model_of(name), 1500
    asset, side, size, book = rfq
    after = {**book, asset: book[asset] + (size if side == "bid" else -size)}

    def levels(inventory, seed):
        run = model.book(inventory).eta_run(asset, side, size, seed=seed)
        run.advance(paths)
        return run._rows[:paths, 2] / size

    common = levels(book, 1) - levels(after, 1)
    independent = levels(book, 1) - levels(after, 2)
    eta = eta_of(model, rfq, paths, seed=1)
    assert independent.var() > 10 * common.var()
    assert common.var() > 2 * eta.stderr**2 * paths
    assert eta.shift == pytest.approx(common.mean(), abs=3 * common.std() / paths**0.5)


@pytest.mark.parametrize(
    ("horizon", "t"), [({"days": 3}, 0.0), ({"days": 3, "terminal_aversion": 2e-6}, 1.2)]
)
def test_eta_is_the_derivative_of_the_exact_solution_in_the_residual(horizon, t):
    """Σ = βVβ' + εR, solved with two factors at two small ε and extrapolated to zero."""
    base = packaged("paper-2-one-factor", {"horizon": horizon, "monte_carlo.days": None})
    variances, axes = np.linalg.eigh([[1.44, 0.648], [0.648, 0.36]])
    rfq = ("BOND2", "ask", 12500, {"BOND1": 25000, "BOND2": -50000})

    def cost(model, **options):
        delta = model.quote(*rfq, t=t, **options).delta
        return delta - (1 + np.exp(-0.7 - 30 * delta)) / 30

    def exact_cost(epsilon):
        covariance = (axes * variances * [epsilon, 1]) @ axes.T
        risk = {"risk.correlation": None, "risk.covariance": covariance.tolist(), "risk.factors": 2}
        loose = {f"assets.{n}.volatility": None for n in (0, 1)}
        return cost(solved(base, {**risk, **loose, "solver.points": 61}))

    one_factor = solved(base)
    slopes = [(exact_cost(e) - cost(one_factor, adjustment="none")) / e for e in (0.03, 0.06)]
    eta = eta_of(one_factor, rfq, 8000, t=t)
    assert eta.shift == pytest.approx(2 * slopes[0] - slopes[1], rel=0.02)


def test_eta_prices_a_drift_that_the_factors_miss():
    # With no risk at all, a position is never worked off, and earns its drift to the horizon.
    flat = {f"assets.{n}.volatility": 0.0 for n in (0, 1)}
    model = model_of("paper-2", {**flat, "assets.0.drift": 0.002, "horizon.days": 5})
    assert eta_of(model, ("BOND1", "bid", 1000, {}), 16, t=1).shift == pytest.approx(-0.008)
    assert model.quote("BOND1", "bid", 1000, {}, t=1).delta == pytest.approx(
        model.quote("BOND1", "bid", 1000, {}, t=1, adjustment="monte_carlo").delta
    )


@pytest.mark.parametrize(
    "options", [{"paths": 1}, {"paths": 2.5}, {"paths": 10**9}, {"seed": -1}, {"seed": True}]
)
def test_bad_effort_is_refused(options):
    with pytest.raises(RequestError) as caught:
        model_of("paper-30").quote(*THIRTY, adjustment="monte_carlo", **options)
    assert caught.value.field in options
