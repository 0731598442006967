"""What the report's charts have in common."""

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from rfq_research.presentation.charts import new_axes

POLICY_COLOURS = {
    "myopic": "#8a949f",
    "none": "#d9730d",
    "riccati": "#1769aa",
    "monte_carlo": "#2a8c55",
}
# One for each tier that a desk can have.
PALETTE = ("#1769aa", "#d9730d", "#2a8c55", "#b3261e", "#7a4fb5", "#8c6239", "#c2458f", "#5b6673")


def short(number: float, _: object = None) -> str:
    """`12.5k`, `3M`, `0.004`."""
    for unit, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if unit <= abs(number) < 1e12:
            return f"{number / unit:.4g}{suffix}".replace("-", "−")
    return f"{number + 0.0:.4g}".replace("-", "−")


def shorten(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(short)


def report_axes(x_label: str, y_label: str) -> Axes:
    axes = new_axes(x_label, y_label)
    # A desk's units set the width of the labels, so the margins cannot be fixed.
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.set_layout_engine("constrained")
    shorten(axes.xaxis)
    shorten(axes.yaxis)
    return axes


def add_legend(axes: Axes) -> None:
    """Above the plot, where it can hide nothing."""
    entries = len(axes.get_legend_handles_labels()[1])
    crowded = entries > 4
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(-0.02, 1),
        ncols=entries,
        frameon=False,
        fontsize=7.5 if crowded else 9,
        handlelength=0.7 if crowded else 1.1,
        handletextpad=0.4,
        columnspacing=0.6 if crowded else 1,
        borderaxespad=0,
    )
