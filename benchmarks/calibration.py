"""Calibration's time and memory at 100,000 and at 1,000,000 RFQs.

Each run is a process of its own, from the CSV file to the finished desk. Imports, the solve and
the report cost the same for any log, and would flatter the ratios, so they are left out of them.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import judge

SMALL, LARGE = 100_000, 1_000_000
ASSETS = 50
ROUNDS = 3


def peak_mib() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def write_log(path: str, rfqs: str) -> None:
    """With wrong mids and two kinds of client, so that every stage of the fit has work."""
    from tests.research.calibration.samples import Truth, rfq_frame

    truths = [Truth(f"BOND {n}", int(rfqs) // ASSETS, 0.7, 10 + n / 2) for n in range(ASSETS)]
    frame = rfq_frame(truths, days=500, wrong_mids=0.008, client_alpha=[0, 0, 0, 1, 1, 1])
    frame.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")


def measure(path: str) -> None:
    from rfq_research.calibration.options import Options, Source
    from rfq_research.calibration.pipeline import estimate

    idle_mib, start = peak_mib(), time.perf_counter()
    desk = estimate(Options(rfqs=Source(Path(path)))).desk
    seconds = time.perf_counter() - start
    assert (len(desk.assets), len(desk.tiers)) == (ASSETS, 2)
    print(json.dumps({"seconds": seconds, "added": peak_mib() - idle_mib, "peak": peak_mib()}))


def apart(*arguments: object) -> bytes:
    """A child starts from its parent's peak memory, so the parent does no heavy work."""
    module = [sys.executable, "-m", "benchmarks.calibration"]
    return subprocess.check_output([*module, *map(str, arguments)])


def main() -> bool:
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


if __name__ == "__main__":
    if len(sys.argv) > 1:
        {"write": write_log, "measure": measure}[sys.argv[1]](*sys.argv[2:])
    else:
        sys.exit(not main())
