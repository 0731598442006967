"""How the solve scales with assets and threads, and what a warm start saves."""

import sys
from functools import partial

from benchmarks.desks import varied_desk
from benchmarks.timing import judge, race
from rfq_quoter import solve
from rfq_solver.solving.precompile import precompile


def assets_and_threads() -> list[bool]:
    verdicts = []
    for factors in (2, 3):
        print(f"\n{factors} factors, one thread")
        runs = {
            f"{assets:,} assets": partial(solve, varied_desk(assets, factors), threads=1)
            for assets in (100, 1000)
        }
        few, many = race(5, runs).values()
        verdicts.append(judge("time for ten times the assets", many / few, at_most=10))
    print("\n1,000 assets, three factors")
    desk = varied_desk(1000, 3)
    one, two = race(9, {f"{n} threads": partial(solve, desk, threads=n) for n in (1, 2)}).values()
    return [*verdicts, judge("speed on two threads over one", one / two, at_least=1.7)]


def warm_start(assets: int, factors: int) -> float:
    print(f"\n{assets:,} assets, {factors} factors, every volatility up 5%")
    live, desk = (
        solve(varied_desk(assets, factors)),
        varied_desk(assets, factors, volatility_scale=1.05),
    )
    runs = {"cold": partial(solve, desk), "warm": partial(solve, desk, warm_start=live)}
    cold, warm = race(9, runs).values()
    return cold / warm


def main() -> bool:
    precompile()
    verdicts = assets_and_threads()
    verdicts.append(judge("speed of a warm start over a cold one", warm_start(1000, 3), at_least=2))
    print(f"the same on a small desk, where set-up dominates: {warm_start(30, 2):.2f}")
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main())
