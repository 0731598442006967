"""Which assets can be traded outside, and which of them no client asks for."""

import numpy as np

from rfq_research.calibration.arrays import Ints, Mask
from rfq_research.calibration.findings import Findings, listing
from rfq_research.calibration.options import HedgeInstrument, Options
from rfq_research.calibration.reading.labels import positions
from rfq_research.calibration.records import RfqLog
from rfq_solver.desk.desk import Desk
from rfq_solver.desk.flows import takes_rfqs
from rfq_solver.errors import InputError


def named_hedges(
    ids: list[str], measured: Mask, options: Options, findings: Findings
) -> dict[int, HedgeInstrument]:
    """By place in `ids`. `measured` marks the assets whose risk is known."""
    found: dict[int, HedgeInstrument] = {}
    for hedge in options.hedges:
        (place,), unusable = positions([hedge.name], ids).tolist(), list(findings.assets_left_out)
        if place < 0 and (at := positions([hedge.name], unusable)[0]) >= 0:
            why = findings.assets_left_out[unusable[at]]
            raise InputError(f"--hedge: {hedge.name!r} is left out of the desk ({why})")
        if place < 0 or not measured[place]:
            priced = listing([ids[each] for each in np.flatnonzero(measured)], 20)
            mend = f"There are prices for {priced}" if priced else "Give --prices"
            raise InputError(f"--hedge: {hedge.name!r} has no prices. {mend}")
        if place in found:
            raise InputError(f"--hedge: {ids[place]!r} is named twice")
        found[place] = hedge
    return found


def only_hedges(
    named: dict[int, HedgeInstrument], in_base: Ints, log: RfqLog | None, base: Desk | None
) -> Mask:
    """Those with no RFQ in the log and no flow in the base desk."""
    only = np.isin(np.arange(len(in_base)), list(named))
    if base is not None:
        only[in_base >= 0] = [not takes_rfqs(base, each) for each in in_base[in_base >= 0]]
    if log is not None:
        only[log.asset] = False
    # A desk must quote something, so with nothing else it quotes what it hedges.
    return only & ~only.all()


def remark_on_lost_hedges(ids: list[str], base: Desk | None, findings: Findings) -> None:
    hedges = [asset.id for asset in base.assets if asset.hedge] if base else []
    if lost := [name for name in hedges if name not in ids]:
        findings.warnings.append(
            f"The base desk hedges with {listing(lost)}, whose prices have stopped, so the new "
            "desk does not. Name what has taken its place with --hedge."
        )
