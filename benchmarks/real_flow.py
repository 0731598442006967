"""What the default policy earns on lumpy flow, beside the plain closed form, and with a future."""

import json
import sys
from pathlib import Path

from benchmarks.desks import with_future
from benchmarks.timing import judge
from rfq_quoter import Desk, PolicyResult, load_desk, parse_desk, simulate, solve
from rfq_solver.files.packaged import packaged_desk

DATA = Path(__file__).parent.parent / "tests/data"
DAYS = 1_000


def earned(name: str, desk: Desk) -> PolicyResult:
    paths = 24_000 // (len(desk.assets) + 10)
    result = simulate(solve(desk), days=DAYS, paths=paths)["riccati"]
    print(
        f"  {name:<18} a day: objective {result.objective / DAYS:,.1f} ± "
        f"{result.objective_stderr / DAYS:.1f}, margin {result.margin / DAYS:,.0f}, "
        f"deviation {result.stdev_pnl / DAYS**0.5:,.0f}, hedging {result.hedge_cost / DAYS:.1f}; "
        f"{result.internalised_share:.0%} internalised"
    )
    return result


def main() -> bool:
    verdicts = []
    for case in json.loads((DATA / "real_flow.json").read_text())["self_consistent"]:
        path = DATA / "desks" / f"{case['desk']}.toml"
        desk = load_desk(path) if path.exists() else packaged_desk(case["desk"])
        print(f"\n{desk.name}")
        fields = desk.to_dict()
        earned("plain", parse_desk(fields | {"solver": {"closed_form": "plain"}}))
        share = earned("default", desk).objective / DAYS / case["objective_per_day"]
        hedged = with_future(desk, half_spread=0.008, impact=1e-6)
        earned("with a future", hedged)
        # A hedge lets the desk win more flow. This takes the gain as less risk instead.
        fields = hedged.to_dict()
        fields["risk"]["aversion"] *= 1.25
        earned("and aversion +25%", parse_desk(fields))
        verdicts.append(judge("share of the reference objective", share, at_least=0.98))
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
