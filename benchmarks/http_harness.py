"""What the HTTP benchmarks share: servers, request bodies, and load from `wrk` on loopback."""

import json
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from rfq_quoter import Desk
from rfq_solver.desk.flows import side_flow
from tests.support.server import ServeProcess

KEY = "benchmark-0123456789abcdef"
_SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  local headers = {["Content-Type"] = "application/json", Authorization = "Bearer " .. arguments[2]}
  for body in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("POST", nil, headers, body)
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local e = summary.errors
  print(summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
    latency.max, e.connect + e.read + e.write + e.status + e.timeout)
end
"""


class Load(NamedTuple):
    requests: int
    per_second: float
    p50_us: float
    p99_us: float
    max_us: float


@contextmanager
def serving(*desks: Desk, **variables: str) -> Iterator[ServeProcess]:
    """`rfq serve` as users run it: embedded store, worker, keys, metrics and journal."""
    with tempfile.TemporaryDirectory(prefix="rfq-bench-") as name:
        files = [Path(name) / f"desk-{number}.json" for number in range(len(desks))]
        for file, desk in zip(files, desks, strict=True):
            file.write_bytes(desk.to_json())
        env = {"RFQ_API_KEYS": f"benchmark:admin:{KEY}"} | variables
        with ServeProcess(Path(name), *files, env=env, key=KEY) as server:
            yield server


def rfq_bodies(desk: Desk, positions: int, count: int = 1000) -> list[dict]:
    """RFQs on any asset and side. As on a desk, one position changes from each to the next."""
    draw = random.Random(0)
    lots = [side_flow(desk, index, "bid").atoms[0][0] for index in range(len(desk.assets))]
    held = draw.sample(range(len(lots)), positions)

    def position(index: int) -> int:
        return round(lots[index] * draw.uniform(0.1, 1) * draw.choice((-1, 1)))

    inventory = {desk.assets[index].id: position(index) for index in held}
    bodies = []
    for _ in range(count):
        changed, asked = draw.choice(held), draw.randrange(len(lots))
        inventory = inventory | {desk.assets[changed].id: position(changed)}
        bodies.append(
            {
                "desk": desk.name,
                "asset": desk.assets[asked].id,
                "side": draw.choice(("bid", "ask")),
                "size": round(lots[asked] * draw.uniform(0.5, 3)),
                "mid": round(desk.assets[asked].mid * draw.uniform(0.999, 1.001), 4),
                "inventory": inventory,
            }
        )
    return bodies


def check_quoted(server: ServeProcess, bodies: list[dict]) -> None:
    """A decline is cheaper than a price, and would flatter the figures."""
    statuses = {server.post("/quote", body)["status"] for body in bodies[:100]}
    assert statuses == {"quoted"}, statuses


def load(url: str, bodies: list[dict], *, connections: int, seconds: int) -> Load:
    """Each connection sends its next request on an answer. Any failed request is an error."""
    if shutil.which("wrk") is None:
        sys.exit("this benchmark needs wrk: apt-get install wrk, or brew install wrk")
    with tempfile.TemporaryDirectory() as name:
        script, lines = Path(name) / "load.lua", Path(name) / "bodies"
        script.write_text(_SCRIPT)
        lines.write_text("\n".join(json.dumps(body, separators=(",", ":")) for body in bodies))
        options = ["-t1", f"-c{connections}", f"-d{seconds}", "--timeout", "20", "-s", script]
        output = subprocess.check_output(["wrk", *options, url, "--", lines, KEY], text=True)
    requests, duration_us, p50, p99, slowest, errors = map(float, output.splitlines()[-1].split())
    assert requests, output
    assert not errors, output
    return Load(int(requests), requests / duration_us * 1e6, p50, p99, slowest)


def interleave(rounds: int, runs: dict[str, Callable[[], Load]]) -> dict[str, list[Load]]:
    """Every run once a round, in turning order, after a round that warms them up."""
    results: dict[str, list[Load]] = {name: [] for name in runs}
    for number in range(rounds + 1):
        for name in list(runs)[:: 1 if number % 2 else -1]:
            results[name].append(runs[name]())
    return {name: loads[1:] for name, loads in results.items()}


def median(loads: list[Load], field: str) -> float:
    return statistics.median(getattr(each, field) for each in loads)


def ratio(above: list[Load], below: list[Load], field: str) -> float:
    """The median of the ratios within each round."""
    pairs = zip(above, below, strict=True)
    return statistics.median(getattr(a, field) / getattr(b, field) for a, b in pairs)


def show(title: str, results: dict[str, list[Load]]) -> None:
    print(f"\n{title:<46}{'requests/s':>12}{'p50 µs':>10}{'p99 µs':>10}")
    for name, loads in results.items():
        rate, p50, p99 = (median(loads, field) for field in ("per_second", "p50_us", "p99_us"))
        print(f"  {name:<44}{rate:>12,.0f}{p50:>10,.0f}{p99:>10,.0f}")
