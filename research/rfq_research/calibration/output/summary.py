"""A calibration as plain data: the `--json` object, which the printout and the report also show."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from rfq_research.calibration.arrays import group_counts, group_sums, significant
from rfq_research.calibration.estimation.curves import Curves
from rfq_research.calibration.estimation.flow import Fills
from rfq_research.calibration.pipeline import Calibration
from rfq_solver.desk.flows import SIDES, side_flow
from rfq_solver.quoting.model import Model

Summary = dict[str, Any]


def summarise(calibration: Calibration, model: Model) -> Summary:
    desk, flow, findings = calibration.desk, calibration.flow, calibration.findings
    fills = flow.fills if flow else None
    summary = {
        "desk": desk.name,
        "rfqs": len(flow.log) if flow else None,
        "trading_days": flow.rates.days if flow else None,
        "correlation_shrinkage": calibration.risk.shrinkage if calibration.risk else None,
        "factors": model.diagnostics.factors,
        "explained_variance": model.diagnostics.explained_variance,
        "aversion": desk.risk.aversion,
        "limit": desk.risk.limit,
        "daily_risk": asdict(calibration.daily_risk) if calibration.daily_risk else None,
        "assets": _assets(calibration, model),
        "tiers": _tiers(calibration),
        "held_out": {
            "checks": [
                {"figure": name, **asdict(check), "holds": check.holds}
                for name, check in (flow.checks.items() if flow else ())
            ],
            "log_loss": fills.check.log_loss if fills and fills.check else None,
            "baseline_log_loss": fills.check.baseline_log_loss if fills and fills.check else None,
            "tiers_tried": [{**asdict(t), "kept": t.kept} for t in (fills.trials if fills else ())],
        },
        "readings": findings.readings,
        "defaults": findings.defaults,
        "warnings": findings.warnings,
        "assets_left_out": [{"id": a, "reason": r} for a, r in findings.assets_left_out.items()],
        "rows_left_out": [
            {
                "file": each.file,
                "reason": each.reason,
                "scope": each.scope,
                "count": len(each.rows),
                "rows": each.ranges(),
            }
            for each in findings.rows_left_out
        ],
    }
    return dict(_plain(summary))


def _plain(value: Any) -> Any:
    """Python's own types, with None for NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return significant(value, 12) if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _assets(calibration: Calibration, model: Model) -> list[Summary]:
    market, risk, flow = calibration.market, calibration.risk, calibration.flow
    hit_ratios = _hit_ratios(flow.fills) if flow and flow.fills else None
    flat = model.book({})
    assets = []
    for index, asset in enumerate(calibration.desk.assets):
        priced = market.in_prices[index]
        entry: Summary = {
            "id": asset.id,
            "mid": asset.mid,
            "multiplier": asset.multiplier,
            "volatility": market.volatility[index],
            "volatility_stderr": risk.volatility_stderr[priced] if risk and priced >= 0 else None,
        }
        for side, name in enumerate(SIDES):
            entry[name] = _side(calibration, index, side)
            entry[name]["flat_delta"] = flat.quote(asset.id, name, entry[name]["mean_size"]).delta
            for key, values in (hit_ratios or {}).items():
                entry[name][key] = values[2 * index + side]
        assets.append(entry)
    return assets


def _side(calibration: Calibration, index: int, side: int) -> Summary:
    """The figures as written in the desk, with a standard error where they were measured."""
    written, flow = side_flow(calibration.desk, index, SIDES[side]), calibration.flow
    fill = written.curves[0].model_dump()
    entry: Summary = {
        "rfqs": int(flow.rates.count[index, side]) if flow else 0,
        "rate": written.rate,
        "mean_size": math.fsum(size * chance for size, chance in written.atoms),
        **{key: fill[key] if fill["curve"] == "logistic" else None for key in ("alpha", "beta")},
        **dict.fromkeys(("rate_stderr", "mean_size_stderr", "alpha_stderr", "beta_stderr")),
        **{"outcomes": 0, "observed_hit_ratio": None, "fitted_hit_ratio": None, "tiers": {}},
    }
    if flow is None or not flow.rates.count[index].any():
        return entry
    entry["rate_stderr"] = flow.rates.stderr[index, side]
    entry["mean_size_stderr"] = flow.sizes[index][side].mean_stderr
    fills = flow.fills
    if fills is not None and fills.tier_curves.slope_is_measured:
        curves, tier = fills.plain
        entry |= {k: v for k, v in _curve(curves, (index, side, tier)).items() if "stderr" in k}
        if len(fills.tiers.names) > 1:
            for tier, name in enumerate(fills.tiers.names):
                entry["tiers"][name] = _curve(fills.tier_curves, (index, side, tier))
    return entry


def _curve(curves: Curves, cell: tuple[int, int, int]) -> Summary:
    keys = ("alpha", "alpha_stderr", "beta", "beta_stderr")
    return {key: getattr(curves, key)[cell] for key in keys}


def _hit_ratios(fills: Fills) -> Summary:
    log = fills.answered
    cell, cells = 2 * log.asset + log.side, 2 * len(log.assets)
    outcomes = group_counts(cell, cells)
    divisor = np.where(outcomes > 0, outcomes, np.nan)
    fitted = fills.tier_curves.probability(log, fills.tiers.of(log))
    return {
        "outcomes": outcomes.astype(int),
        "observed_hit_ratio": group_sums(cell, log.won, cells) / divisor,
        "fitted_hit_ratio": group_sums(cell, fitted, cells) / divisor,
    }


def _tiers(calibration: Calibration) -> list[Summary]:
    clients: dict[str, list[str]] = {name: [] for name in calibration.desk.tiers}
    fills = calibration.flow.fills if calibration.flow else None
    if fills is not None and len(fills.tiers.names) > 1 and not fills.tiers.named_by_log:
        for client, tier in zip(fills.answered.clients, fills.tiers.of_client, strict=False):
            clients.get(fills.tiers.names[tier], []).append(client)
    return [
        {"name": name, "share": tier.share, "clients": clients[name]}
        for name, tier in calibration.desk.tiers.items()
    ]
