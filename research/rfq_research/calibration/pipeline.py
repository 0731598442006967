"""Calibration from end to end: `estimate` needs no solver, and `prove` needs no files."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from rfq_research.calibration.assembly.appetite import DailyRisk, Scales, match_daily_risk
from rfq_research.calibration.assembly.desk import assemble_desk
from rfq_research.calibration.assembly.factors import solve_surely
from rfq_research.calibration.assembly.market import Market, build_market
from rfq_research.calibration.estimation.covariance import PriceRisk, estimate_risk
from rfq_research.calibration.estimation.flow import Flow, estimate_flow
from rfq_research.calibration.estimation.returns import clean_history
from rfq_research.calibration.findings import Findings
from rfq_research.calibration.options import Options
from rfq_research.calibration.reading.prices import read_prices
from rfq_research.calibration.reading.rfqs import read_rfqs
from rfq_solver.desk.desk import Desk
from rfq_solver.errors import InputError, SolveError
from rfq_solver.files.packaged import desk_from_argument
from rfq_solver.quoting.model import Model

Say = Callable[[str], None]


@dataclass(frozen=True)
class Calibration:
    options: Options
    desk: Desk
    market: Market
    risk: PriceRisk | None
    flow: Flow | None
    findings: Findings
    daily_risk: DailyRisk | None = None


def _silent(_: str) -> None:
    return None


def estimate(options: Options, say: Say = _silent) -> Calibration:
    if options.prices is None and options.rfqs is None:
        raise InputError("give --prices FILE, --rfqs FILE, or both")
    findings = Findings()
    base = desk_from_argument(options.base) if options.base else None
    risk = log = flow = None
    if options.prices is not None:
        say(f"reading {options.prices.path.name}")
        history = read_prices(options.prices, findings)
        risk = estimate_risk(*clean_history(history, findings), options.half_life_days)
    if options.rfqs is not None:
        say(f"reading {options.rfqs.path.name}")
        log = read_rfqs(options.rfqs, options, findings)
    market, log = build_market(risk, log, base, options, findings)
    if log is not None:
        say(f"fitting {len(log):,} RFQs")
        flow = estimate_flow(log, market.mid, market.multiplier, options, findings)
    desk = assemble_desk(market, flow, base, options, findings)
    return Calibration(options, desk, market, risk, flow, findings)


def prove(calibration: Calibration, say: Say = _silent) -> tuple[Calibration, Model]:
    """Solves the desk, at the daily risk asked for if any. One that fails is never written."""
    say("solving (the first run on a machine also compiles, for up to a minute)")
    desk, wanted, daily_risk = calibration.desk, calibration.options.daily_risk, None
    choose_factors = calibration.options.base is None
    try:
        if wanted is None:
            model = solve_surely(desk, choose_factors=choose_factors)
        else:
            model, daily_risk = match_daily_risk(desk, wanted, say, choose_factors=choose_factors)
    except SolveError as error:
        mend = (
            "An asset with few RFQs, each far larger than the others', can cause this: "
            "leave it out of the files"
        )
        if base := calibration.options.base:
            mend += f". So can limits or multipliers in {base.name} that do not suit these sizes"
        raise SolveError(
            f"the calibrated desk does not solve, so it is not written. The solver says: {error}. "
            + mend
        ) from None

    warnings = calibration.findings.warnings
    warnings += [f"From the solver: {each}." for each in model.diagnostics.warnings]
    if not choose_factors and model.desk.risk.factors != desk.risk.factors:
        warnings.append(f"risk.factors is {model.desk.risk.factors}: the desk fails with more.")
    if declined := Scales(model.desk).declined_when_flat(model.desk.risk.limit):
        warnings.append(
            f"About {declined:.1%} of RFQs are so large that the risk limit declines them even "
            "when the book is flat."
        )
    return replace(calibration, desk=model.desk, daily_risk=daily_risk), model
