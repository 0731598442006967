"""What a solve says of itself, as plain data and in words."""

from typing import Any

from rfq_research.presentation.figures import counted, figure, percent, with_error
from rfq_solver.quoting.diagnostics import Earnings
from rfq_solver.quoting.model import Model


def solve_facts(model: Model, seconds: float) -> dict[str, Any]:
    """Holds `value` if the desk has a horizon, and `reward_per_day` if not."""
    known = {key: value for key, value in model.diagnostics.to_dict().items() if value is not None}
    return {"desk": model.desk.name, "assets": len(model.asset_ids), "seconds": seconds, **known}


def solve_rows(model: Model) -> list[tuple[str, str]]:
    found, horizon = model.diagnostics, model.desk.horizon
    explained = f"{found.factors}, with {percent(found.explained_variance)} of the variance"
    grid = f"{counted(found.nodes, 'node')}, {found.points:,} across"
    grid += ", on the inventory's own lattice" if found.lattice else ""
    grid += f"; {counted(found.time_steps, 'time step')}" if horizon else ""
    steps = f"{counted(found.iterations, 'Newton step')}, to a residual of {found.residual:.1e}"
    if found.method == "paper":
        steps = f"{counted(found.iterations, 'Euler step')} of the paper's scheme"
    worst = figure(100 * found.relative_error, 2)
    error = f"{found.quote_error:.1e} in price; at worst {worst}% of the spread"
    if horizon:
        worth = ("grid's value", f"{figure(found.value)} from a flat book, to day {horizon.days:g}")
    else:
        worth = ("grid's reward", f"{figure(found.reward_per_day)} a day")
    unseen = ", counting only the factors' risk: not what the model earns"
    unseen = "" if found.explained_variance == 1 else unseen
    return [
        *(_earnings_rows(found.earnings) if found.earnings else ()),
        ("assets", f"{len(model.asset_ids):,}"),
        ("factors", explained if found.factors else "none: no asset has any volatility"),
        ("grid", grid),
        ("convergence", steps),
        ("quote error", error),
        ("near the limit", f"{found.edge_error:.1e} in price"),
        (worth[0], worth[1] + unseen),
    ]


def _earnings_rows(earnings: Earnings) -> list[tuple[str, str]]:
    objective = with_error(earnings.objective_per_day, earnings.objective_stderr)
    run = f"{counted(earnings.paths, 'path')} to day {figure(earnings.days)}"
    declined = f"{percent(earnings.declined_share)} of RFQs are declined"
    return [
        ("earns", f"{objective} a day after the risk penalty, simulated on {run}"),
        ("daily deviation", figure(earnings.daily_deviation)),
        ("hit ratio", f"{percent(earnings.hit_ratio)}; {declined}"),
    ]
