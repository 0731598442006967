"""A backtest as one HTML page that loads nothing."""

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import EngFormatter

from rfq_research.backtest.printout import asset_rows, hedge_rows, totals_rows, verdict_lines
from rfq_research.backtest.study import Facts
from rfq_research.calibration.output.facts import left_out_lines
from rfq_research.presentation.charts import SIDE_COLOURS, data_url, new_axes
from rfq_research.presentation.pages import page_template

_CHARTS = {
    "pnl": "P&L so far",
    "spread": "Spread earned so far",
    "drawdown": "Drawdown",
    "risk": "Position risk",
}


def render_backtest(facts: Facts) -> str:
    dates = np.array(facts["days"]["dates"], dtype="datetime64[D]")
    titles = _CHARTS | ({"hedge_cost": "Cost of hedging so far"} if facts["hedges"] else {})
    return page_template(__package__, "backtest.html").render(
        facts,
        charts={title: _chart(dates, facts["days"][key]) for key, title in titles.items()},
        total_rows=totals_rows(facts),
        asset_rows=asset_rows(facts),
        hedge_rows=hedge_rows(facts),
        verdict=verdict_lines(facts),
        left_out=left_out_lines(facts),
    )


def _chart(dates: np.ndarray, series: Facts) -> str:
    axes, (model, actual) = new_axes("", "cash"), SIDE_COLOURS
    marker = "o" if len(dates) == 1 else ""
    axes.fill_between(dates, series["low"], series["high"], color=model, alpha=0.18, linewidth=0)
    axes.plot(dates, series["actual"], color=actual, linewidth=1.2, marker=marker, label="actual")
    axes.plot(dates, series["model"], color=model, linewidth=1.2, marker=marker, label="model")
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.legend(frameon=False, fontsize=9)
    return data_url(axes)
