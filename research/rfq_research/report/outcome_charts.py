"""How the simulated paths ended, one outline for each policy."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from rfq_research.presentation.charts import data_url
from rfq_research.report.drawing import POLICY_COLOURS, add_legend, report_axes
from rfq_solver.arrays import Floats
from rfq_solver.simulation.results import Simulation

_MOST_BINS = 40
_TAIL = 0.002


def pnl_chart(simulation: Simulation) -> str:
    samples = {policy: result.pnl for policy, result in simulation.items()}
    return data_url(_histograms(samples, "P&L over the run, in cash"))


def objective_chart(simulation: Simulation) -> str:
    samples = {policy: result.objectives for policy, result in simulation.items()}
    return data_url(_histograms(samples, "earnings less the risk penalty, in cash"))


def risk_chart(simulation: Simulation, limit: float) -> str:
    samples = {policy: np.sqrt(result.final_risk) for policy, result in simulation.items()}
    axes = _histograms(samples, "daily risk of the closing book, in cash")
    if math.sqrt(limit) <= 1.25 * axes.get_xlim()[1]:
        axes.axvline(math.sqrt(limit), color="#b3261e", linewidth=1, label="limit")
        add_legend(axes)
    return data_url(axes)


def position_chart(simulation: Simulation, place: int, lot: float) -> str:
    samples = {policy: result.final_inventory[:, place] for policy, result in simulation.items()}
    return data_url(_histograms(samples, "closing position", lot))


def bin_edges(samples: Mapping[str, Floats], lot: float | None = None) -> Floats:
    """Positions come in whole lots, and bins of any other width would show false peaks."""
    pooled = np.concatenate(list(samples.values()))
    low, high = np.quantile(pooled, [_TAIL, 1 - _TAIL])
    bins = min(max(math.isqrt(3 * len(pooled) // len(samples)), 5), _MOST_BINS)
    if lot is not None and np.allclose(pooled / lot, np.round(pooled / lot)):
        width = max(math.ceil((high - low) / bins / lot), 1) * lot
        low = (math.floor(low / lot) - 0.5) * lot
        bins = math.floor((high - low) / width) + 1
        high = low + bins * width
    elif high - low <= 1e-9 * abs(high):  # every path ended alike
        low, high = low - (abs(low) or 1), high + (abs(high) or 1)
    return np.linspace(low, high, bins + 1)


def _histograms(samples: Mapping[str, Floats], label: str, lot: float | None = None) -> Axes:
    axes, edges = report_axes(label, "share of paths"), bin_edges(samples, lot)
    drawn = list(samples.items())
    for place, (policy, values) in enumerate(drawn):
        if any(np.array_equal(values, later) for _, later in drawn[place + 1 :]):
            continue
        shares, colour = np.histogram(values, edges)[0] / len(values), POLICY_COLOURS[policy]
        axes.stairs(shares, edges, color=colour, fill=True, alpha=0.12)
        axes.stairs(shares, edges, color=colour, linewidth=1.3, label=policy)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    add_legend(axes)
    return axes
