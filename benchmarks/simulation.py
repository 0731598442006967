"""Simulated RFQs a second on one core, beside NumPy vectorised over paths."""

import sys

from benchmarks.numpy_simulator import simulate_in_numpy
from benchmarks.timing import judge, race
from rfq_quoter import simulate, solve
from rfq_solver.files.packaged import packaged_desk

DAYS = 2
# The baseline gets whichever of these suits it best.
PATHS = (2_000, 10_000)


def main() -> bool:
    model = solve(packaged_desk("paper-30"))
    ours = simulate(model, "riccati", days=DAYS, paths=PATHS[0], threads=1)["riccati"]
    objective, rfqs = simulate_in_numpy(model, DAYS, PATHS[0], seed=0)
    print(
        f"paper-30, riccati, {DAYS} days. Objective: {ours.objective:,.0f}; NumPy {objective:,.0f}"
    )
    assert abs(objective - ours.objective) < 6 * ours.objective_stderr
    runs = {"compiled": lambda: simulate(model, "riccati", days=DAYS, paths=PATHS[0], threads=1)}
    for paths in PATHS:
        runs[f"NumPy, {paths:,} paths"] = lambda n=paths: simulate_in_numpy(model, DAYS, n, seed=0)
    compiled, *baselines = race(5, runs).values()
    baseline = max(
        rfqs * n / PATHS[0] / seconds for n, seconds in zip(PATHS, baselines, strict=True)
    )
    print(f"million RFQs a second: {ours.rfqs / compiled / 1e6:.1f}; NumPy {baseline / 1e6:.1f}")
    return judge("times faster", ours.rfqs / compiled / baseline, at_least=10)


if __name__ == "__main__":
    sys.exit(not main())
