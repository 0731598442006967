"""A simulation's results, as plain data and as tables."""

import itertools
import math
from typing import Any

from rfq_research.presentation.figures import counted, figure, percent, with_error
from rfq_research.presentation.terminal import table
from rfq_research.report.plan import Plan
from rfq_solver.quoting.model import Model
from rfq_solver.simulation.results import Simulation

STATISTICS = {
    "mean_pnl": "mean P&L",
    "stdev_pnl": "stdev of P&L",
    "stdev_rfq": "stdev from RFQs",
    "objective": "objective",
}


def simulation_facts(model: Model, plan: Plan, simulation: Simulation) -> dict[str, Any]:
    """With one policy its figures are at the top level too. With several, none is singled out."""
    results = {name: result.to_dict() for name, result in simulation.items()}
    differences = [
        paired(policy, baseline, *simulation.difference(policy, baseline))
        for baseline, policy in itertools.combinations(plan.policies, 2)
    ]
    only = {"policy": plan.policies[0], **results[plan.policies[0]]} if len(results) == 1 else {}
    return {
        "desk": model.desk.name,
        "days": plan.days,
        "paths": plan.paths,
        "seed": plan.seed,
        "eta_paths": plan.eta_paths,
        **only,
        "policies": results,
        "differences": differences,
        "no_hedge_bands": {
            asset.id: [end if math.isfinite(end) else None for end in model.no_hedge_band(asset.id)]
            for asset in model.desk.assets
            if asset.hedge
        },
        "warnings": list(model.diagnostics.warnings),
    }


def paired(policy: str, baseline: str, gain: float, stderr: float) -> dict[str, Any]:
    return {"policy": policy, "baseline": baseline, "objective": gain, "objective_stderr": stderr}


def simulation_printout(facts: dict[str, Any]) -> str:
    parts = [f"{facts['desk']}: {describe_run(facts)}.", table(policy_rows(facts))]
    if facts["differences"]:
        parts.append(table(difference_rows(facts)))
    if facts.get("no_hedge_bands"):
        parts += [table(hedging_rows(facts)), table(band_rows(facts))]
    return "\n\n".join(parts)


def longer_view(model: Model, days: float) -> str | None:
    """A run that ends while positions are still building flatters the desk."""
    earnings = model.diagnostics.earnings
    if earnings is None or earnings.days <= 2 * days:
        return None
    return (
        f"Positions build with time. To day {figure(earnings.days)}, riccati's objective is "
        f"{with_error(earnings.objective_per_day, earnings.objective_stderr)} a day, and its daily "
        f"deviation is {figure(earnings.daily_deviation)}."
    )


def describe_run(facts: dict[str, Any]) -> str:
    days = "1 day" if facts["days"] == 1 else f"{figure(facts['days'], 6)} days"
    run = f"{counted(facts['paths'], 'path')} of {days} from a flat book, seed {facts['seed']}"
    inner = facts["eta_paths"]
    return run + (f", with {inner:,} inner paths for each monte_carlo quote" if inner else "")


def policy_rows(facts: dict[str, Any]) -> list[list[str]]:
    """The first row is the heading."""
    rows = [["policy", *STATISTICS.values(), "RFQs traded", "declined"]]
    for name, result in facts["policies"].items():
        shares = (
            percent(result[count] / result["rfqs"] if result["rfqs"] else None)
            for count in ("trades", "declines")
        )
        figures = (with_error(result[key], result[f"{key}_stderr"]) for key in STATISTICS)
        rows.append([name, *figures, *shares])
    return rows


def difference_rows(facts: dict[str, Any]) -> list[list[str]]:
    """The first row is the heading."""
    rows = [["on the same RFQs", "objective", "change"]]
    for pair in facts["differences"]:
        baseline = facts["policies"][pair["baseline"]]["objective"]
        rows.append(
            [
                f"{pair['policy']} less {pair['baseline']}",
                with_error(pair["objective"], pair["objective_stderr"]),
                f"{pair['objective'] / baseline:+.2%}" if baseline > 0 else percent(None),
            ]
        )
    return rows


def hedging_rows(facts: dict[str, Any]) -> list[list[str]]:
    """The first row is the heading."""
    rows = [["policy", "margin from clients", "cost of hedging", "risk internalised"]]
    for name, result in facts["policies"].items():
        cash = (figure(result[key]) for key in ("margin", "hedge_cost"))
        rows.append([name, *cash, percent(result["internalised_share"])])
    return rows


def band_rows(facts: dict[str, Any]) -> list[list[str]]:
    """The first row is the heading."""
    return [["held alone, no hedge pays in", "from", "to"]] + [
        [asset, *("no end" if end is None else figure(end) for end in band)]
        for asset, band in facts["no_hedge_bands"].items()
    ]
