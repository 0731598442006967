"""Calibration from end to end: `estimate` needs no solver, and `prove` needs no files."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from rfq_research.calibration.assembly.appetite import (
    LIMIT_IN_DEVIATIONS,
    DailyRisk,
    Scales,
    later_risk_warnings,
    match_daily_risk,
)
from rfq_research.calibration.assembly.comparison import SizeBand, compare_quotes, parting_warnings
from rfq_research.calibration.assembly.desk import assemble_desk
from rfq_research.calibration.assembly.factors import solve_surely
from rfq_research.calibration.assembly.market import Market, build_market, with_later_mids
from rfq_research.calibration.estimation.covariance import PriceRisk, estimate_risk
from rfq_research.calibration.estimation.flow import Flow, estimate_flow
from rfq_research.calibration.estimation.returns import clean_history
from rfq_research.calibration.findings import Findings
from rfq_research.calibration.options import Keep, Options
from rfq_research.calibration.provenance import Provenance, read_provenance
from rfq_research.calibration.reading.prices import read_prices
from rfq_research.calibration.reading.rfqs import read_rfqs
from rfq_research.calibration.records import PriceHistory
from rfq_solver.desk.desk import Desk
from rfq_solver.errors import InputError, SolveError
from rfq_solver.files.packaged import desk_from_argument
from rfq_solver.quoting.model import Model

Say = Callable[[str], None]

# A limit that declines more of the RFQs than this, from flat, suggests a wrong unit.
_MOST_DECLINED = 0.2


@dataclass(frozen=True)
class Calibration:
    options: Options
    desk: Desk
    market: Market
    history: PriceHistory | None
    risk: PriceRisk | None
    flow: Flow | None
    findings: Findings
    daily_risk: DailyRisk | None = None
    quotes: dict[str, list[SizeBand]] = field(default_factory=dict)
    base_fit: Provenance | None = None


def _silent(_: str) -> None:
    return None


def estimate(options: Options, say: Say = _silent) -> Calibration:
    if options.prices is None and options.rfqs is None:
        raise InputError("give --prices FILE, --rfqs FILE, or both")
    findings = Findings()
    base = desk_from_argument(options.base) if options.base else None
    history = risk = log = flow = None
    if options.prices is not None:
        say(f"reading {options.prices.path.name}")
        history = read_prices(options.prices, findings)
        clock, series = clean_history(history, findings, keep_all=Keep.PRICES in options.keep)
        risk = estimate_risk(clock, series, options.half_life_days)
    if options.rfqs is not None:
        say(f"reading {options.rfqs.path.name}")
        log = read_rfqs(options.rfqs, options, findings)
    market, log = build_market(risk, log, base, options, findings)
    if log is not None:
        say(f"fitting {len(log):,} RFQs")
        if history is not None and options.markouts:
            log = with_later_mids(log, history, options.markout_minutes, findings)
        flow = estimate_flow(log, market.level, market.multiplier, options, findings)
    desk = assemble_desk(market, flow, base, options, findings)
    base_fit = read_provenance(options.base) if options.base else None
    return Calibration(options, desk, market, history, risk, flow, findings, base_fit=base_fit)


def prove(calibration: Calibration, say: Say = _silent) -> tuple[Calibration, Model]:
    """Solves the desk, at the daily risk asked for if any. One that fails is never written."""
    say("solving (the first run on a machine also compiles, for up to a minute)")
    desk, wanted, daily_risk = calibration.desk, calibration.options.daily_risk, None
    guesses = "".join(f"{each} " for each in calibration.findings.guesses)
    if guesses and wanted is not None:
        _refuse_unlikely_guess(desk, wanted, guesses)
    try:
        if wanted is None:
            model = solve_surely(desk)
        else:
            model, daily_risk = match_daily_risk(desk, wanted, say)
    except SolveError as error:
        mend = (
            "An asset with few RFQs, each far larger than the others', can cause this: "
            "leave it out of the files"
        )
        if base := calibration.options.base:
            mend += f". So can limits or multipliers in {base.name} that do not suit these sizes"
        # The solver's advice is for a desk file, and none is written.
        cause = re.split(r"[;.] ", str(error))[0]
        raise SolveError(
            f"the calibrated desk does not solve, so it is not written: {cause}. {guesses}{mend}"
        ) from None
    except InputError as error:
        raise InputError(f"{error}. {guesses}".removesuffix(". ")) from None

    warnings = calibration.findings.warnings
    warnings += [f"From the solver: {each}." for each in model.diagnostics.warnings]
    warnings += later_risk_warnings(model, daily_risk) if daily_risk else []
    if model.desk.risk.factors != desk.risk.factors:
        warnings.append(f"risk.factors is {model.desk.risk.factors}: the desk fails with more.")
    if declined := Scales(model.desk).declined_when_flat(model.desk.risk.limit):
        warnings.append(
            f"About {declined:.1%} of RFQs are so large that the risk limit declines them even "
            f"when the book is flat. {guesses}".strip()
        )
    quotes = compare_quotes(model, calibration.flow.log) if calibration.flow else {}
    warnings += parting_warnings(quotes)
    return replace(calibration, desk=model.desk, daily_risk=daily_risk, quotes=quotes), model


def _refuse_unlikely_guess(desk: Desk, daily_risk: float, guesses: str) -> None:
    declined = Scales(desk).declined_when_flat((LIMIT_IN_DEVIATIONS * daily_risk) ** 2)
    if declined > _MOST_DECLINED:
        raise InputError(
            f"--daily-risk: {declined:.0%} of the RFQs would be too large to quote even when the "
            f"book is flat. {guesses}If 1 is right, pass --multiplier 1 or a larger amount"
        )
