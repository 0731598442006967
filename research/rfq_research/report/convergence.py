"""How the solve closed in: Newton's steps, and the ladder of grids."""

import numpy as np
from matplotlib.ticker import MaxNLocator, NullLocator

from rfq_research.presentation.charts import GREY, SIDE_COLOURS, data_url
from rfq_research.report.drawing import add_legend, report_axes
from rfq_solver.quoting.diagnostics import Diagnostics

# Zero has no place on a logarithmic axis.
_ROUNDING = 1e-16


def residual_chart(found: Diagnostics) -> str | None:
    if len(found.residual_history) < 2:
        return None
    axes = report_axes("Newton step", "residual of the equation")
    axes.semilogy(np.maximum(found.residual_history, _ROUNDING), "o-", color=SIDE_COLOURS[0])
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.yaxis.set_minor_locator(NullLocator())
    return data_url(axes)


def refinement_chart(found: Diagnostics) -> str | None:
    if not found.factors:
        return None
    axes = report_axes("nodes in the grid", "error in the quotes, in price")
    nodes, errors = zip(*found.refinements, strict=True)
    shown = np.maximum(errors, _ROUNDING)
    axes.semilogy(shown, "o-", color=SIDE_COLOURS[0], label="estimated error")
    axes.axhline(found.quote_tolerance, color=GREY, linestyle="--", linewidth=1, label="tolerance")
    axes.set_xticks(range(len(nodes)), [f"{count:,}" for count in nodes])
    axes.set_xlim(-0.5, len(nodes) - 0.5)
    levels = [*shown, found.quote_tolerance]
    axes.set_ylim(min(levels) / 10, max(levels) * 10)
    axes.yaxis.set_minor_locator(NullLocator())
    add_legend(axes)
    return data_url(axes)
