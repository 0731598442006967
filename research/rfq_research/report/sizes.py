"""Who trades, by size: on real flow most RFQs are small, and most of the volume is not."""

import numpy as np

from rfq_research.presentation.figures import figure, percent
from rfq_solver.arrays import Floats, Records
from rfq_solver.quoting.book import Book
from rfq_solver.quoting.model import Model

_HEADING = ["size", "RFQs", "volume asked", "hit ratio", "declined", "volume traded", "margin"]
_MOST_LISTED_SIZES = 6
_BOOKS = 100
_QUOTES_A_ROW = 1_000


def size_rows(model: Model, requests: Records, inventories: Floats) -> list[list[str]]:
    """The default quotes to `requests`, on simulated books. The first row is the heading.

    Each row is sampled on its own, so the rare large sizes are known as well as the common ones.
    """
    held = inventories[:_BOOKS].tolist()
    books = [model.book(dict(zip(model.asset_ids, each, strict=True))) for each in held]
    requests = requests[requests["rate"] > 0]
    multipliers = np.array([asset.multiplier for asset in model.desk.assets])
    sizes = np.abs(requests["change"]) / multipliers[requests["asset"]]
    labels, bands = _bands(sizes)
    sums = np.array(
        [_sums(model, books, requests[bands == n], sizes[bands == n]) for n in range(len(labels))]
    )
    rfqs, asked, trades, declines, traded, margin = sums.T
    columns = [
        rfqs / rfqs.sum(),
        asked / asked.sum(),
        _shares(trades, rfqs - declines),
        declines / rfqs,
        _shares(traded, traded.sum()),
        _shares(margin, margin.sum()),
    ]
    return [_HEADING] + [
        [label, *(percent(None if np.isnan(share) else share) for share in shares)]
        for label, *shares in zip(labels, *columns, strict=True)
    ]


def _shares(parts: Floats, wholes: Floats) -> Floats:
    shares: Floats = parts / np.where(wholes > 0, wholes, np.nan)
    return shares


def _bands(sizes: Floats) -> tuple[list[str], Floats]:
    """Each size where there are few, and otherwise powers of ten."""
    listed, places = np.unique(sizes.astype(np.float32), return_inverse=True)
    if len(listed) <= _MOST_LISTED_SIZES:
        return [figure(size) for size in listed.tolist()], places.astype(float)
    powers, places = np.unique(np.floor(np.log10(sizes) + 1e-9), return_inverse=True)
    labels = [f"{figure(10**power)} to under {figure(10 ** (power + 1))}" for power in powers]
    return labels, places.astype(float)


def _sums(model: Model, books: list[Book], requests: Records, sizes: Floats) -> list[float]:
    """A day's RFQs, volume asked, trades, declines, volume traded and margin."""
    rates, tiers = requests["rate"], (None, *model.desk.tiers)
    drawn = np.random.default_rng(0).choice(len(rates), _QUOTES_A_ROW, p=rates / rates.sum())
    kinds = requests[["asset", "change", "tier", "dealers"]][drawn].tolist()
    found = np.zeros(4)
    for turn, (asset, change, tier, dealers) in enumerate(kinds):
        quote = books[turn % len(books)].quote(
            model.asset_ids[asset],
            "bid" if change > 0 else "ask",
            float(sizes[drawn[turn]]),
            tier=tiers[tier],
            dealers=int(dealers) or None,
        )
        fill = quote.fill_probability or 0.0
        volume = fill * abs(change)
        found += (fill, quote.reason is not None, volume, volume * (quote.delta or 0.0))
    asked = rates @ np.abs(requests["change"])
    return [rates.sum(), asked, *(found / _QUOTES_A_ROW * rates.sum())]
