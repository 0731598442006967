"""Desks as plain data, for tests to vary."""

import copy
import json
from functools import cache
from pathlib import Path

from rfq_quoter import load_desk, parse_desk, solve
from rfq_solver.files.packaged import packaged_desk

DATA = Path(__file__).parent.parent / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
REAL_FLOW = json.loads((DATA / "real_flow.json").read_text())
LOGISTIC = {"curve": "logistic", "alpha": 0.7, "beta": 30.0}
EXPONENTIAL = {"curve": "exponential", "k": 30.0}
JOHNSON_SU = {"curve": "johnson_su", "alpha": 0.4, "beta": 0.6, "mu": 0.02, "scale": 0.02}
GAMMA = {"distribution": "gamma", "shape": 4, "rate": 4e-4}


def changed(data, changes):
    """A copy with dotted paths set, such as "assets.0.tick"; None removes a key."""
    data = copy.deepcopy(data)
    for path, value in changes.items():
        *parents, last = [int(part) if part.isdigit() else part for part in path.split(".")]
        table = data
        for part in parents:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = copy.deepcopy(value)
    return data


def packaged(name, changes=None):
    """A packaged desk, or one of those kept for tests."""
    path = DATA / "desks" / f"{name}.toml"
    desk = load_desk(path) if path.exists() else packaged_desk(name)
    return changed(desk.to_dict(), changes or {})


def solved(data, changes=None):
    return _solve_once(json.dumps(changed(data, changes or {})))


def model_of(name, changes=None):
    return solved(packaged(name, changes))


@cache
def _solve_once(text):
    return solve(parse_desk(json.loads(text)), threads=1)


def one_size(size):
    return {"values": [size], "probabilities": [1]}


def five_bonds(changes=None):
    """Unequal in everything, so that nothing merges and there is no lattice."""
    correlation = [
        [1.0, 0.8, 0.7, 0.3, 0.2],
        [0.8, 1.0, 0.75, 0.35, 0.3],
        [0.7, 0.75, 1.0, 0.4, 0.3],
        [0.3, 0.35, 0.4, 1.0, 0.85],
        [0.2, 0.3, 0.3, 0.85, 1.0],
    ]
    assets = [
        {
            "id": name,
            "mid": 100.0,
            "volatility": volatility,
            "flow": {
                "rate": rate,
                "fill": {"curve": "logistic", "alpha": 0.7, "beta": beta},
                "sizes": {"values": [lot, 2.3 * lot], "probabilities": [0.7, 0.3]},
            },
        }
        for name, volatility, rate, beta, lot in [
            ("A", 1.2, 30.0, 30.0, 7000.0),
            ("B", 0.9, 20.0, 25.0, 9000.0),
            ("C", 1.0, 12.0, 35.0, 5000.0),
            ("D", 0.6, 25.0, 40.0, 11000.0),
            ("E", 0.5, 15.0, 28.0, 8000.0),
        ]
    ]
    risk = {"aversion": 8e-7, "limit": 3e10, "factors": 2, "correlation": correlation}
    return changed({"name": "five", "risk": risk, "assets": assets}, changes or {})
