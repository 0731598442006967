"""Findings as plain data and as lines of text, for calibration and the backtest alike."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from rfq_research.calibration.arrays import significant
from rfq_research.calibration.findings import Findings, Loss, listing
from rfq_research.presentation.figures import band, counted, figure, percent


def plain(value: Any) -> Any:
    """Python's own types, with None for NaN, which JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [plain(each) for each in value]
    if isinstance(value, float):
        return significant(value, 12) if math.isfinite(value) else None
    return value


def findings_facts(findings: Findings) -> dict[str, Any]:
    return {
        "readings": findings.readings,
        "warnings": findings.warnings,
        "assets_left_out": [{"id": a, "reason": r} for a, r in findings.assets_left_out.items()],
        "rows_left_out": [
            {
                "file": each.file,
                "reason": each.reason,
                "scope": each.scope,
                "count": len(each.rows),
                "rows": each.ranges(),
                "keep": each.keep,
                "by_asset": [asdict(loss) for loss in each.losses],
            }
            for each in findings.rows_left_out
        ],
    }


def hedge_lines(summary: dict[str, Any]) -> list[str]:
    lines = [
        f"{each['id']}, with {'' if each['takes_rfqs'] else 'no '}RFQs: half-spread "
        f"{figure(each['half_spread'])}, impact {each['impact']:g}, multiplier "
        f"{figure(each['multiplier'])}"
        + (f", position limit {figure(each['max_position'])}" if each["max_position"] else "")
        + f". Held alone, no hedge pays {band(*each['band'])}"
        for each in summary["hedges"]
    ]
    if lines and (daily := summary["daily_risk"]):
        lines.append(
            f"In simulation, hedging costs {figure(daily['hedge_cost_per_day'], 3)} a day, and "
            f"{percent(daily['internalised_share'])} of the flow is internalised"
        )
    return lines


def left_out_lines(facts: dict[str, Any]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for asset in facts["assets_left_out"]:
        by_reason.setdefault(asset["reason"], []).append(asset["id"])
    lines = [f"{listing(names, 30)}: {reason}" for reason, names in by_reason.items()]
    for rows in facts["rows_left_out"]:
        scope = "" if rows["scope"] == "everything" else f", from {rows['scope']}"
        lines.append(f"{counted(rows['count'], 'row')} of {rows['file']}{scope}: {rows['reason']}")
        if rows["by_asset"]:
            lines[-1] += f". {listing([str(Loss(**each)) for each in rows['by_asset']], 3)}"
    return lines
