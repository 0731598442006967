"""Calibration's time and memory, and what its effects earn. Name a part to run it alone.

`release` times the guide's command against the release's, which it takes from git. `gain` trades
two calibrated desks against the credit log's true market.

`scaling` runs at 100,000 and at 1,000,000 RFQs. Each run is a process of its own, from the CSV file
to the finished desk. Imports, the solve and the report cost the same for any log, and would flatter
the ratios, so they are left out of them.
"""

import copy
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.timing import judge, race

SMALL, LARGE = 100_000, 1_000_000
ASSETS = 50
ROUNDS = 3
RELEASE = "4a592ae"
DAILY_RISK = 50_000
ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data" / "calibration"


def peak_mib() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def write_log(path: str, rfqs: str) -> None:
    """With wrong mids, both effects and four kinds of client, so that every stage has work."""
    from tests.research.calibration.samples import Truth, rfq_frame

    truths = [Truth(f"BOND {n}", int(rfqs) // ASSETS, 0.7, 10 + n / 2) for n in range(ASSETS)]
    clients = {"client_alpha": [0, 0, 0, 1, 1, 1], "markouts": [0.03, 0, 0, 0.03, 0, 0]}
    frame = rfq_frame(truths, days=500, wrong_mids=0.008, effects=(0.8, 0.3, -0.12, 0), **clients)
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")


def measure(path: str) -> None:
    from rfq_research.calibration.options import Options, Source
    from rfq_research.calibration.pipeline import estimate

    idle_mib, start = peak_mib(), time.perf_counter()
    desk = estimate(Options(rfqs=Source(Path(path)))).desk
    seconds = time.perf_counter() - start
    assert (len(desk.assets), len(desk.tiers)) == (ASSETS, 4)
    print(json.dumps({"seconds": seconds, "added": peak_mib() - idle_mib, "peak": peak_mib()}))


def apart(*arguments: object) -> bytes:
    """A child starts from its parent's peak memory, so the parent does no heavy work."""
    module = [sys.executable, "-m", "benchmarks.calibration"]
    return subprocess.check_output([*module, *map(str, arguments)])


def scaling() -> bool:
    runs: dict[int, list[dict[str, float]]] = {SMALL: [], LARGE: []}
    with tempfile.TemporaryDirectory() as folder:
        for rfqs in runs:
            apart("write", f"{folder}/{rfqs}.csv", rfqs)
        for _ in range(ROUNDS):
            for rfqs, results in runs.items():
                results.append(json.loads(apart("measure", f"{folder}/{rfqs}.csv")))

    for rfqs, results in runs.items():
        seconds, added, peak = (statistics.median(r[key] for r in results) for key in results[0])
        print(f"{rfqs:>9,} RFQs: {seconds:6.2f} s, {added:5.0f} MiB added, {peak:5.0f} MiB in all")

    def growth(key: str) -> float:
        pairs = zip(runs[SMALL], runs[LARGE], strict=True)
        return statistics.median(large[key] / small[key] for small, large in pairs)

    peak_gb = max(run["peak"] for run in runs[LARGE]) * 2**20 / 1e9
    verdicts = [
        judge("time for 10 times the RFQs", growth("seconds"), at_most=10),
        judge("memory added for 10 times the RFQs", growth("added"), at_most=10),
        judge("peak memory at 1,000,000 RFQs, in GB", peak_gb, at_most=2),
    ]
    return all(verdicts)


def release() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "src"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        command = [sys.executable, "-m", "rfq_quoter", "calibrate", "--out", "d.toml", "--force"]
        command += ["--prices", str(DATA / "credit_prices.csv"), "--daily-risk", str(DAILY_RISK)]
        command += ["--rfqs", str(DATA / "credit_log.parquet")]

        def run(**added: str) -> None:
            environment = os.environ | added
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)

        runs = {"the release": lambda: run(PYTHONPATH=f"{folder}/src"), "today": lambda: run()}
        print("first runs, which compile:")
        race(1, runs)
        print("later runs:")
        seconds = race(ROUNDS, runs)
    ratio = seconds["today"] / seconds["the release"]
    return judge("the guide's command, against the release's time", ratio, at_most=1)


def true_market(fitted: dict[str, Any]) -> dict[str, Any]:
    """The credit log's own curves and markouts, with the fitted rates, sizes and prices."""
    from tests.research.calibration.samples import CREDIT_CURVES

    market = copy.deepcopy(fitted)
    dealers = {"values": [1, 2, 3, 5, 8, 12], "probabilities": [0.03, 0.07, 0.15, 0.5, 0.15, 0.1]}
    market["flow"] = {
        "size_effect": {"usual": 1e6, "range": [1e3, 1e8], "alpha": -0.12},
        "competition": {"usual": 5, "range": [1, 12], "alpha": 0.8, "beta": 0.3, **dealers},
    }
    market["tiers"]["informed"]["markout"] = 0.03
    for asset in market["assets"]:
        alpha, beta = CREDIT_CURVES[asset["id"]]
        asset["flow"] = {"fill": {"curve": "logistic", "alpha": alpha, "beta": beta}}
        for side in ("bid", "ask"):
            asset[side] = {key: asset[side][key] for key in ("rate", "sizes")}
    return market


def gain() -> bool:
    from rfq_quoter import parse_desk, simulate, solve
    from rfq_research.calibration.options import Options, Source
    from rfq_research.calibration.pipeline import estimate, prove

    files = (Source(DATA / "credit_prices.csv"), Source(DATA / "credit_log.parquet"))
    full = prove(estimate(Options(*files, daily_risk=DAILY_RISK)))[0].desk.to_dict()
    plain = estimate(Options(*files, effects=False, markouts=False)).desk.to_dict()
    plain |= {key: full[key] for key in ("risk", "tiers")}
    market, days, paths = true_market(full), 250, 2000
    objectives = {}
    for name, desk in (("without", plain), ("with", full), ("knowing the truth", market)):
        model = solve(parse_desk(desk))
        result = simulate(model, days=days, paths=paths, market=parse_desk(market))["riccati"]
        objectives[name] = result.objectives / days
        print(
            f"{name:>18}: objective {objectives[name].mean():,.0f} a day, P&L "
            f"{result.mean_pnl / days:,.0f}, deviation {result.stdev_pnl / days**0.5:,.0f}"
        )
    gains = objectives["with"] - objectives["without"]
    stderr = gains.std(ddof=1) / paths**0.5
    print(f"gain from size, dealers and markouts: {gains.mean():,.0f} ± {stderr:,.0f} a day")
    return judge("the gain, in standard errors", gains.mean() / stderr, at_least=3)


if __name__ == "__main__":
    parts = {"scaling": scaling, "release": release, "gain": gain}
    if sys.argv[1:2] in (["write"], ["measure"]):
        {"write": write_log, "measure": measure}[sys.argv[1]](*sys.argv[2:])
    else:
        verdicts = [parts[name]() for name in sys.argv[1:] or parts]
        sys.exit(not all(verdicts))
