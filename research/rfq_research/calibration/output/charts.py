"""The report's charts, as data URLs."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter, PercentFormatter

from rfq_research.calibration.arrays import Floats
from rfq_research.calibration.estimation.curves import Curves
from rfq_research.calibration.estimation.fills import Fills
from rfq_research.calibration.estimation.flow import Flow
from rfq_research.calibration.estimation.holdout import CurveCheck
from rfq_research.calibration.records import RfqLog
from rfq_research.presentation.charts import GREY, SIDE_COLOURS, data_url, new_axes
from rfq_solver.desk.flows import SIDES, SideFlow

_MOST_BINS = 10
_RFQS_A_BIN = 40
_MOST_AVERAGED = 500


def hit_ratio_chart(fills: Fills, asset: int, written: tuple[SideFlow, SideFlow]) -> str:
    axes = new_axes("distance from mid, in price units", "hit ratio")
    own = fills.answered.take(fills.answered.asset == asset)
    low, high = np.quantile(own.delta, [0.01, 0.99])
    margin = 0.15 * fills.spreads.scale[asset]
    grid = np.linspace(low - margin, high + margin, 60)
    curves = fills.tier_curves
    for side, colour in enumerate(SIDE_COLOURS):
        rows = own.take(own.side == side)
        line = np.array([written[side].curves[0].probability(delta) for delta in grid])
        if curves.slope_is_measured:
            tiers = range(len(fills.tiers.names))
            by_tier = np.array([_mean_curve(curves, own, side, tier, grid) for tier in tiers]).T
            line = by_tier @ fills.tier_shares
            if len(tiers) > 1:
                axes.plot(grid, by_tier, color=colour, linewidth=0.7, linestyle=":")
        axes.plot(grid, line, color=colour, label=SIDES[side])
        _observed(axes, rows.delta, rows.won, colour)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.legend(frameon=False, fontsize=9)
    return data_url(axes)


def _mean_curve(curves: Curves, log: RfqLog, side: int, tier: int, grid: Floats) -> Floats:
    """Over the sizes and competition of the RFQs quoted near each distance, as the points are."""
    order = np.argsort(log.delta)
    near = min(len(log), max(len(log) // _MOST_BINS, _RFQS_A_BIN))
    first = np.clip(np.searchsorted(log.delta[order], grid) - near // 2, 0, len(log) - near)
    rows = order[first[:, None] + np.arange(0, near, 1 + near // _MOST_AVERAGED)]
    moved = replace(
        log.take(rows.ravel()), side=np.full(rows.size, side), delta=grid.repeat(rows.shape[1])
    )
    chance = curves.probability(moved, np.full(rows.size, tier))
    return np.asarray(chance.reshape(rows.shape).mean(axis=1))


def size_chart(flow: Flow, asset: int, written: tuple[SideFlow, SideFlow]) -> str:
    axes = new_axes("size", "RFQs up to this size")
    log, shares = flow.log, np.linspace(0, 1, 201)
    for side, colour in enumerate(SIDE_COLOURS):
        sizes = log.size[(log.asset == asset) & (log.side == side) & ~np.isnan(log.size)]
        if len(sizes):
            observed = np.quantile(sizes, shares, method="inverted_cdf")
            axes.plot(observed, shares, color=colour, alpha=0.3, linewidth=3)
        values, chances = np.array(sorted(written[side].atoms)).T
        steps = np.r_[values[0], values], np.r_[0, np.cumsum(chances)]
        axes.step(*steps, where="post", color=colour, linewidth=1.2, label=SIDES[side])
    low, high = axes.dataLim.intervalx
    if high > 20 * low:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if high >= 1000:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.legend(frameon=False, fontsize=9)
    return data_url(axes)


def held_out_chart(check: CurveCheck) -> str:
    axes = new_axes("hit ratio predicted from earlier RFQs", "hit ratio on later RFQs")
    _observed(axes, check.probability, check.later.won, SIDE_COLOURS[0])
    top = 1.05 * max(axes.dataLim.x1, axes.dataLim.y1)
    axes.plot([0, top], [0, top], color=GREY, linewidth=1, linestyle="--")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    return data_url(axes)


def correlation_chart(correlation: Floats) -> str:
    axes = new_axes("asset, as numbered below", "")
    edge = len(correlation) + 0.5
    image = axes.imshow(
        correlation, cmap="RdBu_r", vmin=-1, vmax=1, extent=(0.5, edge, edge, 0.5), aspect="auto"
    )
    axes.grid(visible=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))
    axes.figure.colorbar(image, ticks=[-1, 0, 1]).ax.tick_params(labelsize=9, colors=GREY)
    return data_url(axes)


def _observed(axes: Axes, x: Floats, won: Floats, colour: str) -> None:
    """Hit ratios in bins of equal count, with Wilson's 95% intervals."""
    if not len(x):
        return
    bins = np.array_split(np.argsort(x), int(np.clip(len(x) // _RFQS_A_BIN, 1, _MOST_BINS)))
    at, ratio, count = np.array([(x[b].mean(), won[b].mean(), len(b)) for b in bins]).T
    centre = (ratio + 2 / count) / (1 + 4 / count)
    reach = 2 * np.sqrt(ratio * (1 - ratio) / count + 1 / count**2) / (1 + 4 / count)
    axes.vlines(at, centre - reach, centre + reach, color=colour, linewidth=1, alpha=0.6)
    axes.plot(at, ratio, "o", color=colour, markersize=3.5)
