"""The default solve beside the paper's scheme, in time and in accuracy.

The paper's scheme is what a reader would write in numba: explicit Euler with a step of one over the
total RFQ rate, one thread, linear interpolation, and Lambert's W for every asset, side and size, on
the paper's grids and horizons. Only that one grid is timed. The default solve is timed whole, on
one thread, with its error estimate, its closed form, its check and its simulation.
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.desks import lumpy_desk, varied_desk
from benchmarks.timing import judge, race
from rfq_quoter import Desk, Model, parse_desk, solve
from rfq_solver.files.packaged import packaged_desk
from rfq_solver.solving.precompile import precompile

REFERENCE = json.loads((Path(__file__).parent.parent / "tests/data/reference.json").read_text())
Cases = list[tuple[tuple[str, str, float, dict[str, float]], float]]


def as_in_the_paper(desk: Desk, days: float) -> tuple[Model, float]:
    """The model, and the seconds that its own grid took, without the coarse one of its check."""
    changes = {"horizon": {"days": days}, "solver": {"method": "paper"}}
    stages: dict[str, list[float]] = {}

    def note(_: float, stage: str) -> None:
        stages.setdefault(stage, []).append(time.perf_counter())

    model = solve(parse_desk(desk.to_dict() | changes), threads=1, progress=note)
    return model, max(times[-1] - times[0] for times in stages.values())


def worst_error(model: Model, cases: Cases) -> float:
    return max(abs(model.quote(*rfq, adjustment="none").delta - delta) for rfq, delta in cases)


def reference_cases(desk: Desk) -> Cases:
    return [
        ((case["asset"], case["side"], case["size"], case["inventory"]), case["delta_none"])
        for case in REFERENCE["quotes"]
        if case["desk"] == desk.name
    ]


def fine_grid_cases(desk: Desk, days: float | None) -> Cases:
    """The same problem, stationary or over `days`, on a grid of 201 a side."""
    changes = {"horizon": days and {"days": days}, "solver": {"points": 201}}
    fine, random = solve(parse_desk(desk.to_dict() | changes)), np.random.default_rng(0)
    rfqs = [
        (asset, "bid", 10_000.0, {name: random.normal(0, 12_000) for name in fine.asset_ids})
        for asset in fine.asset_ids
    ]
    return [(rfq, fine.quote(*rfq, adjustment="none").delta) for rfq in rfqs]


def compare(desk: Desk, days: float, at_least: float) -> tuple[bool, float]:
    print(f"\n{desk.name}")
    paper, paper_seconds = as_in_the_paper(desk, days)
    points = paper.diagnostics.points
    print(f"  {f'the paper’s scheme, {points}² over {days} days':<58}{paper_seconds:>9.3f} s")
    seconds = race(7, {"default": lambda: solve(desk, threads=1)})["default"]
    errors = [
        worst_error(model, reference_cases(desk) or fine_grid_cases(desk, horizon))
        for model, horizon in ((solve(desk), None), (paper, days))
    ]
    print(f"  worst quote error: default {errors[0]:.1e}, the paper's scheme {errors[1]:.1e}")
    faster = judge("times faster", paper_seconds / seconds, at_least=at_least)
    closer = judge("error over the paper's scheme's", errors[0] / errors[1], at_most=1)
    return faster and closer, paper_seconds


def main() -> bool:
    precompile()
    two, thirty, varied = packaged_desk("paper-2"), packaged_desk("paper-30"), varied_desk(30, 2)
    verdicts = [compare(two, 12, 100)[0]]
    met, thirty_seconds = compare(thirty, 2, 1000)
    print("\n1,000 assets, three factors")
    large = varied_desk(1000, 3)
    seconds = race(1, {"default": lambda: solve(large, threads=1)})["default"]
    print("\n1,000 bonds with lumpy flow")
    lumpy = lumpy_desk(1000)
    lumpy_seconds = race(1, {"default": lambda: solve(lumpy, threads=1)})["default"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    verdicts += [
        met,
        judge("time over the paper's scheme's for 30 bonds", seconds / thirty_seconds, at_most=1),
        judge("the same for the lumpy bonds", lumpy_seconds / thirty_seconds, at_most=0.5),
        judge("peak memory of this process, GB", peak / 1e9, at_most=2),
        compare(varied, 2, 300)[0],
    ]
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
