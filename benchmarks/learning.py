"""What a desk that learns recovers after a change, and how far it wanders without one.

Both run over several seeds, with no service between. `rfq demo --change` plays one through it.
"""

import math
import sys

import numpy as np

from benchmarks.timing import judge
from rfq_quoter import simulate, solve
from rfq_quoter.demo.change import CHANGED_DAYS, calm_desk
from tests.support.markets import SAMPLING_ERROR, History, changed, errors_at_rest

CHANGE_SEEDS, REST_SEEDS = 12, 4


def recovery() -> bool:
    calm = calm_desk()
    fill = calm.to_dict()["flow"]["fill"]
    truth = changed(calm, volatility=2, fill=fill | {"alpha": fill["alpha"] + math.log(3)})

    def objective(model) -> float:
        return simulate(model, days=100, paths=100, market=truth)["riccati"].objective / 100

    first = solve(calm)
    frozen, knowing, shares = objective(first), objective(solve(truth)), []
    for seed in range(CHANGE_SEEDS):
        history, model = History(calm, seed), first
        history.trade(model, calm, 20)
        for _ in range(CHANGED_DAYS):
            history.trade(model, truth)
            model = solve(history.learn(model.desk).desk, warm_start=model)
        shares.append((objective(model) - frozen) / (knowing - frozen))
    print(f"objective a day: frozen {frozen:,.0f}, knowing the truth {knowing:,.0f}")
    print(f"  recovered after {CHANGED_DAYS} days:", *(f"{each:.1%}" for each in sorted(shares)))
    return judge("median share recovered", float(np.median(shares)), at_least=0.9)


def rest() -> bool:
    errors = np.array([errors_at_rest(200, seed)[40:] for seed in range(REST_SEEDS)])
    spread = np.sqrt(np.mean(errors**2, axis=(0, 1)))
    early, late = (each.mean(axis=(0, 1)) for each in np.split(errors, 2, axis=1))
    met = []
    for at, name in enumerate(("spread", "skew")):
        print(f"{name}: off by {spread[at]:.1%}; mean {early[at]:+.1%}, later {late[at]:+.1%}")
        met.append(judge("  over its sampling error", spread[at] / SAMPLING_ERROR[at], at_most=1))
    return all(met)


if __name__ == "__main__":
    sys.exit(not all([recovery(), rest()]))
