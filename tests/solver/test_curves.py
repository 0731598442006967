import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import optimize, stats

from rfq_solver.desk.curves import Fill
from rfq_solver.desk.curves.base import FillCurve
from rfq_solver.desk.curves.splines import tabulate
from rfq_solver.kernels.jit import kernel
from rfq_solver.kernels.spline import FILL, HAMILTONIAN, QUOTE, spline_at
from tests.solver.desks import EXPONENTIAL, JOHNSON_SU, LOGISTIC

CURVES = [
    (LOGISTIC, lambda delta: 1 / (1 + np.exp(0.7 + 30 * delta))),
    (EXPONENTIAL, lambda delta: np.exp(-30 * delta)),
    (JOHNSON_SU, stats.johnsonsu(0.4, 0.6, 0.02, 0.02).sf),
    ({**JOHNSON_SU, "alpha": -1, "beta": 3, "scale": 0.1}, stats.johnsonsu(-1, 3, 0.02, 0.1).sf),
]


@kernel
def look_up(splines, function, x):
    return spline_at(splines, 0, function, x)


def test_every_curve_is_tested():
    tested = {type(TypeAdapter(Fill).validate_python(spec)) for spec, _ in CURVES}
    assert tested == set(FillCurve.__subclasses__())


@pytest.mark.parametrize(("spec", "fill"), CURVES)
@pytest.mark.parametrize("cost", [-0.03, -0.004, 0.0, 0.011, 0.05, 0.16])
def test_the_tables_match_a_plain_maximisation(spec, fill, cost):
    curve = TypeAdapter(Fill).validate_python(spec)
    best = optimize.minimize_scalar(
        lambda delta: -np.log(fill(delta) * (delta - cost)),
        bounds=(cost + 1e-9, cost + 1),
        options={"xatol": 1e-11},
    ).x
    splines = tabulate(curve).coefficients[None]

    def table(function, at):
        return look_up(splines, function, (at - curve.location) / curve.width)

    assert curve.location + curve.width * table(QUOTE, cost)[0] == pytest.approx(best, abs=1e-7)
    value, slope = table(HAMILTONIAN, cost)
    assert curve.width * value == pytest.approx(fill(best) * (best - cost), rel=1e-4)
    assert -slope == pytest.approx(fill(best), rel=1e-3)
    assert table(FILL, best)[0] == pytest.approx(fill(best), rel=1e-4)
    assert curve.probability(best) == pytest.approx(fill(best), rel=1e-12)


@pytest.mark.parametrize(("spec", "fill"), CURVES)
def test_the_default_floor_is_where_the_fill_reaches_99_percent(spec, fill):
    curve = TypeAdapter(Fill).validate_python(spec)
    assert fill(curve.location + curve.width * tabulate(curve).default_floor) == pytest.approx(0.99)
