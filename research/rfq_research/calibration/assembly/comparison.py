"""The solved desk's quotes beside the log's own, by size: the check on every step before it."""

from dataclasses import dataclass

import numpy as np

from rfq_research.calibration.arrays import Ints, group_rows
from rfq_research.calibration.findings import listing
from rfq_research.calibration.records import RfqLog
from rfq_research.presentation.figures import figure
from rfq_solver.desk.flows import SIDES
from rfq_solver.quoting.model import Model

_BAND_EDGES = (0.5, 0.9)
_FEWEST_QUOTES = 10
_PARTED_RATIO = 3.0


@dataclass(frozen=True)
class SizeBand:
    """Distances from mid: the log's median, and the desk's from a flat book at the median size."""

    size: float
    rfqs: int
    log_delta: float
    # None where the desk declines.
    desk_delta: float | None
    parted: bool


def compare_quotes(model: Model, log: RfqLog) -> dict[str, list[SizeBand]]:
    """By asset. Rows that cleaning left out count too, since it may have been wrong."""
    log = log.take(~np.isnan(log.delta + log.size))
    bands: dict[str, list[SizeBand]] = {}
    for asset, rows in zip(log.assets, group_rows(log.asset, len(log.assets)), strict=True):
        if len(rows) >= _FEWEST_QUOTES:
            band = np.searchsorted(np.quantile(log.size[rows], _BAND_EDGES), log.size[rows])
            groups = (rows[each] for each in group_rows(band, len(_BAND_EDGES) + 1))
            bands[asset] = [_band(model, asset, log, each) for each in groups if len(each)]
    return bands


def _band(model: Model, asset: str, log: RfqLog, rows: Ints) -> SizeBand:
    size, logged = float(np.median(log.size[rows])), float(np.median(log.delta[rows]))
    quotes = [model.quote(asset, side, size, {}).delta for side in SIDES]
    quoted = [delta for delta in quotes if delta is not None]
    desk = float(np.mean(quoted)) if quoted else None
    parted = desk is None or max(desk, logged) > _PARTED_RATIO * min(desk, logged)
    # Quotes that skew a lot have a rough median, which must not raise the alarm by chance.
    if desk is not None:
        wider = np.mean(log.delta[rows] > desk)
        parted = parted and abs(wider - 0.5) > 1.5 / np.sqrt(len(rows))
    return SizeBand(size, len(rows), logged, desk, bool(parted and len(rows) >= _FEWEST_QUOTES))


def parting_warnings(bands: dict[str, list[SizeBand]]) -> list[str]:
    """Tighter and wider are told apart, since only one of them loses money on each trade."""
    tighter, wider = list[str](), list[str]()
    for asset, own in bands.items():
        parted = [each for each in reversed(own) if each.parted]
        for tight, found in ((True, tighter), (False, wider)):
            found += [_said(asset, each) for each in parted if _is_tighter(each) == tight][:1]
    advice = {
        "tighter": (tighter, "Check the rows left out and the hit ratios before you trade on it"),
        "wider": (wider, "Expect to win fewer of these, and check --daily-risk and --multiplier"),
    }
    return [
        f"From flat, the desk quotes far {way} than the log did: {listing(found, 4)}. {mend}."
        for way, (found, mend) in advice.items()
        if found
    ]


def _is_tighter(band: SizeBand) -> bool:
    return band.desk_delta is not None and band.desk_delta < band.log_delta


def _said(asset: str, band: SizeBand) -> str:
    desk = "declined" if band.desk_delta is None else figure(band.desk_delta, 2)
    return f"{asset} for {figure(band.size)} ({desk} against {figure(band.log_delta, 2)})"
