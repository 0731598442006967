"""Compiling every kernel ahead of need, by using each one on a tiny desk."""

from typing import Any

from rfq_solver.desk.desk import parse_desk
from rfq_solver.simulation.flow import draw_rfqs
from rfq_solver.simulation.simulate import simulate
from rfq_solver.solving.solve import solve

_DESK: dict[str, Any] = {
    "name": "tiny",
    "risk": {
        "aversion": 0.01,
        "limit": 50,
        "factors": 2,
        "correlation": [[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 1]],
    },
    "flow": {
        "rate": 5,
        "fill": {"curve": "logistic", "alpha": 0, "beta": 10},
        "sizes": {"values": [1], "probabilities": [1]},
    },
    "assets": [{"id": name, "mid": 100, "volatility": 1} for name in "ABC"],
    "solver": {"points": 9},
}


def precompile() -> None:
    """Slow once; afterwards the kernels load from numba's cache on disk."""
    model = solve(parse_desk(_DESK), threads=1)
    model.warm()
    paper = {**_DESK, "horizon": {"days": 0.1}, "solver": {"points": 9, "method": "paper"}}
    solve(parse_desk(paper), threads=1)
    simulate(model, days=1, paths=2, threads=1)
    draw_rfqs(model.desk, days=1)
