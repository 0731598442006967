"""An asset's bid and ask against its position: by size, by tier and through the horizon."""

import math

import numpy as np
from matplotlib.axes import Axes

from rfq_research.presentation.charts import GREY, data_url
from rfq_research.report.drawing import PALETTE, add_legend, report_axes, short
from rfq_research.report.quotes import AssetView
from rfq_solver.arrays import Floats

_POSITION = "position, with the rest of the book flat"
_TIMES = 81


def size_chart(asset: AssetView) -> str:
    axes, books = _quote_axes(_POSITION), asset.books()
    for size, colour in zip(asset.sizes, PALETTE, strict=False):
        _draw(axes, asset.positions, asset.offsets(books, size, asset.tier), colour, short(size))
    add_legend(axes)
    return _finished(axes, asset.positions)


def tier_chart(asset: AssetView) -> str:
    """The colours are `PALETTE`'s, in the desk's order of tiers. The page has the key."""
    axes, books = _quote_axes(_POSITION), asset.books()
    for tier, colour in zip(asset.model.desk.tiers, PALETTE, strict=False):
        _draw(axes, asset.positions, asset.offsets(books, asset.usual_size, tier), colour)
    return _finished(axes, asset.positions)


def time_chart(asset: AssetView, horizon_days: float) -> str:
    axes = _quote_axes("day")
    # Quotes change fastest at the end, so the points crowd there.
    days = horizon_days * (1 - np.linspace(1, 0, _TIMES) ** 2)
    held = round_position(asset)
    cases = {f"short {short(held)}": -held, "flat": 0.0, f"long {short(held)}": held}
    for (label, position), colour in zip(cases.items(), PALETTE, strict=False):
        books = [asset.model.book({asset.id: position}, day) for day in days.tolist()]
        _draw(axes, days, asset.offsets(books, asset.usual_size, asset.tier), colour, label)
    add_legend(axes)
    return _finished(axes, days)


def round_position(asset: AssetView) -> float:
    """A sizeable position that is easy to read: about half of the charts' reach."""
    half = float(asset.positions[-1]) / 2
    unit = 10.0 ** math.floor(math.log10(half))
    return math.floor(half / unit) * unit


def _quote_axes(x_label: str) -> Axes:
    axes = report_axes(x_label, "price less mid (bids dashed)")
    axes.axhline(0, color=GREY, linewidth=0.8)
    return axes


def _draw(axes: Axes, x: Floats, offsets: Floats, colour: str, label: str = "") -> None:
    axes.plot(x, offsets[0], color=colour, linewidth=1.1, linestyle=(0, (4, 1.2)))
    axes.plot(x, offsets[1], color=colour, linewidth=1.1, label=label)


def _finished(axes: Axes, x: Floats) -> str:
    axes.set_xlim(x[0], x[-1])
    return data_url(axes)
