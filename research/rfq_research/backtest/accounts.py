"""What a book's trades came to, marked at the end of each day. Amounts are in cash."""

from dataclasses import dataclass

import numpy as np

from rfq_research.backtest.tape import Tape
from rfq_research.backtest.walk import Trades
from rfq_research.calibration.arrays import Floats, group_sums
from rfq_solver.desk.covariance import price_covariance
from rfq_solver.desk.desk import Desk


@dataclass(frozen=True)
class Accounts:
    totals: dict[str, float]
    # Each figure by asset. Positions are in the asset's quantity unit.
    assets: dict[str, Floats]
    # Each figure by day.
    days: dict[str, Floats]
    # The share of each figure that was drawn from the curve, and not decided by the log.
    on_curve: dict[str, float]


class Accountant:
    def __init__(self, desk: Desk, tape: Tape) -> None:
        self._tape, self._covariance = tape, price_covariance(desk)
        self._multiplier = np.array([asset.multiplier for asset in desk.assets])

    def settle(self, trades: Trades) -> Accounts:
        tape, log = self._tape, self._tape.log.take(trades.rfq)
        (days, assets), multiplier = tape.marks.shape, self._multiplier[log.asset]
        bought, cell = log.buys * log.size, tape.day[trades.rfq] * assets + log.asset

        def so_far(amounts: Floats) -> Floats:
            return group_sums(cell, amounts, days * assets).reshape(days, assets).cumsum(axis=0)

        position = so_far(bought)
        exposure = position * self._multiplier
        worth = exposure * tape.marks - so_far(bought * trades.price * multiplier)
        pnl = worth.sum(axis=1)
        drawdown = np.maximum.accumulate(np.maximum(pnl, 0)) - pnl
        risk = np.sqrt(np.maximum((exposure @ self._covariance * exposure).sum(axis=1), 0))
        spread = bought * (log.mid - trades.price) * multiplier
        volume = log.size * np.abs(trades.price) * multiplier
        totals = {
            "pnl": pnl[-1],
            "spread": spread.sum(),
            "position_pnl": pnl[-1] - spread.sum(),
            "daily_deviation": np.diff(pnl, prepend=0).std(ddof=1) if days > 1 else np.nan,
            "drawdown": drawdown.max(),
            "hit_ratio": len(log) / len(tape.log),
            "trades": len(log),
            "volume": volume.sum(),
            "declined": trades.declined,
            "mean_risk": risk.mean(),
            "peak_risk": risk.max(),
        }
        by_asset = {
            "pnl": worth[-1].copy(),
            "volume": group_sums(log.asset, volume, assets),
            "peak_position": np.abs(position).max(axis=0),
            "final_position": position[-1].copy(),
        }
        weights = {"trades": np.ones(len(log)), "volume": volume, "spread": np.abs(spread)}
        on_curve = {k: v[trades.drawn].sum() / (v.sum() or 1.0) for k, v in weights.items()}
        on_curve["rfqs"] = trades.undecided / len(tape.log)
        return Accounts(
            totals, by_asset, {"pnl": pnl, "drawdown": drawdown, "risk": risk}, on_curve
        )
