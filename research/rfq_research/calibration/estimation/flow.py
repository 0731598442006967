"""Everything that an RFQ log says: rates, sizes, fill curves and tiers, with their checks."""

from dataclasses import dataclass, field, replace

import numpy as np

from rfq_research.calibration.arrays import Floats, Mask, group_counts
from rfq_research.calibration.estimation import holdout
from rfq_research.calibration.estimation.curves import RISES, Curves
from rfq_research.calibration.estimation.rates import Rates, estimate_rates
from rfq_research.calibration.estimation.sizes import Sizes, absurd_sizes, estimate_sizes
from rfq_research.calibration.estimation.spreads import Spreads, usual_spreads
from rfq_research.calibration.estimation.tiers import (
    UNTIERED,
    Tiers,
    Trial,
    choose_tiers,
    one_tier,
)
from rfq_research.calibration.findings import Findings, listing
from rfq_research.calibration.options import Options
from rfq_research.calibration.reading.rfqs import CURVES, RfqLog
from rfq_research.presentation.figures import counted
from rfq_solver.errors import InputError

_FEWEST_OUTCOMES = 10
THIN_OUTCOMES = 100
_SHORT_LOG_DAYS = 5
# Mids that are mere noise around the quotes put half of them through the mid.
_MOST_THROUGH_MID = 0.35


@dataclass(frozen=True)
class Fills:
    """`curves` has one tier. `tier_curves` has them all, and is the same where there is one."""

    answered: RfqLog
    spreads: Spreads
    curves: Curves
    tiers: Tiers
    tier_curves: Curves
    tier_shares: Floats
    check: holdout.CurveCheck | None = None
    trials: list[Trial] = field(default_factory=list)

    @property
    def plain(self) -> tuple[Curves, int]:
        """The curves, and the tier within them, for an RFQ that names no tier."""
        if UNTIERED in self.tiers.names:
            return self.tier_curves, self.tiers.names.index(UNTIERED)
        return self.curves, 0


@dataclass(frozen=True)
class Flow:
    """`fills` is None if the log has too few outcomes to fit anything."""

    log: RfqLog
    rates: Rates
    sizes: list[list[Sizes]]
    fills: Fills | None
    checks: dict[str, holdout.Comparison]


def estimate_flow(
    log: RfqLog, mid: Floats, multiplier: Floats, options: Options, findings: Findings
) -> Flow:
    """`mid` and `multiplier` are by asset, in the order of `log.assets`."""
    cash = mid * multiplier
    absurd = absurd_sizes(log.asset, log.size, len(mid))
    findings.leave_out(log.file, "a size far above all others", log.rows[absurd], "the sizes")
    log = replace(log, size=np.where(absurd, np.nan, log.size))
    sized = ~np.isnan(log.size)
    if not sized.any():
        raise InputError(f"{log.file}: no RFQ has a size above zero")
    sizes = estimate_sizes(log.asset[sized], log.side[sized], log.size[sized], cash)
    rates = estimate_rates(log, len(mid), options.days)
    _remark_on_rates(log, rates, options, findings)

    fills = _estimate_fills(log, mid, options, findings)
    checks = {
        "hit ratio": fills.check.hit_ratio if fills and fills.check else None,
        "RFQs a day": None if options.days else holdout.check_rate(log),
        "mean size in cash": holdout.check_size(log, cash),
    }
    made = {name: check for name, check in checks.items() if check is not None}
    for name, check in made.items():
        if not check.holds:
            findings.warnings.append(
                f"The flow has changed: {name} was {check.observed:,.4g} in the last fifth of "
                f"the log, where the rest predicts {check.predicted:,.4g}. "
                "Consider calibrating on recent RFQs alone."
            )
    return Flow(log, rates, sizes, fills, made)


def _remark_on_rates(log: RfqLog, rates: Rates, options: Options, findings: Findings) -> None:
    if options.days is None and rates.days < _SHORT_LOG_DAYS:
        findings.warnings.append(
            f"{log.file} spans {(log.time[-1] - log.time[0]) * 24:,.1f} hours, counted as "
            f"{counted(rates.days, 'whole trading day')} for the rates. If not, pass --days."
        )
    if silent := [log.assets[each] for each in np.flatnonzero(rates.silent_days)]:
        findings.warnings.append(
            f"RFQs stopped well before the end of the log for {listing(silent)}. "
            "The rate is that of the time before; remove an asset that you no longer quote."
        )


def _estimate_fills(log: RfqLog, mid: Floats, options: Options, findings: Findings) -> Fills | None:
    spreads = usual_spreads(log.asset, log.delta, mid)
    too_far = spreads.too_far(log.asset, log.delta) & log.answered
    reason = "a wrong mid or price: the quote is implausibly far from the mid"
    findings.leave_out(log.file, reason, log.rows[too_far], CURVES)
    answered = log.take(log.answered & ~too_far)
    if len(answered) < _FEWEST_OUTCOMES or answered.won.min() == answered.won.max():
        return None

    tiers, check, trials = one_tier(log), None, list[Trial]()
    curves = tiers.fit(answered, spreads)
    if curves.trend > RISES:
        raise InputError(
            f"{log.file}: as read, a quote wins more often the further it is from the mid, so no "
            "fill curve can be written. Check whose side the log gives (--side-of), which "
            "outcomes are wins (--won), and that the price and mid columns are not swapped"
        )
    if len(answered) >= holdout.FEWEST_RFQS:
        earlier, later = holdout.split(answered)
        tiers, probability, trials = choose_tiers(earlier, later, spreads, allowed=options.tiers)
        check = holdout.check_curves(earlier, later, probability)
    else:
        findings.warnings.append(
            f"{log.file} has {len(answered)} outcomes, too few to check the curves on later rows."
        )
    tier_curves = tiers.fit(answered, spreads) if len(tiers.names) > 1 else curves
    _remark_on_mids(answered, findings)
    _remark_on_curves(answered, group_counts(log.asset, len(mid)) > 0, tier_curves, findings)
    shares = group_counts(tiers.of(log), len(tiers.names)) / len(log)
    return Fills(answered, spreads, curves, tiers, tier_curves, shares, check, trials)


def _remark_on_mids(log: RfqLog, findings: Findings) -> None:
    through = np.mean(log.delta < 0)
    if through > _MOST_THROUGH_MID + 1 / np.sqrt(len(log)):
        findings.warnings.append(
            f"{through:.0%} of the quotes in {log.file} are through the mid. If the mids are not "
            "those of the moment of quoting (closing mids, say), the fitted curves are too flat "
            "and the desk will quote too wide."
        )


def _remark_on_curves(log: RfqLog, asked: Mask, curves: Curves, findings: Findings) -> None:
    if not curves.slope_is_measured:
        return
    if borrowed := [log.assets[each] for each in np.flatnonzero(curves.slope_borrowed)]:
        findings.warnings.append(
            f"The hit ratio does not fall as the quote widens for {listing(borrowed)}, so the "
            "slope is the desk's. Check the mids and sides."
        )
    outcomes = group_counts(log.asset, len(log.assets))
    # An asset with no RFQ is named elsewhere, and may keep the base desk's curve.
    if thin := [log.assets[each] for each in np.flatnonzero((outcomes < THIN_OUTCOMES) & asked)]:
        findings.warnings.append(
            f"Fewer than {THIN_OUTCOMES} outcomes for {listing(thin)}: "
            "the fill curve leans on the rest of the desk."
        )
    if curves.wrong_share:
        findings.readings.append(
            f"{log.file}: the curves allow for more mids that are wrong, by too little to be "
            "singled out"
        )
