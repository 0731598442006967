"""From raw prices to trusted returns: without dead series, bad ticks or unit changes."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from rfq_research.calibration.arrays import MAD_TO_STDEV, Floats, Ints, Mask
from rfq_research.calibration.findings import Findings
from rfq_research.calibration.reading.dates import day_text
from rfq_research.calibration.reading.prices import PriceHistory
from rfq_research.presentation.figures import counted
from rfq_solver.errors import InputError

FEWEST_PRICES = 6
# A series is dead once it has missed this many of the file's last dates.
_DEAD_AFTER_DATES = 10
_FROZEN_AFTER_PRICES = 20
# A move is abnormal past this many usual moves, and never below the smallest.
_ABNORMAL_MOVES = 10.0
_SMALLEST_ABNORMAL_MOVE = 0.005
# A lasting jump by this factor is a split or a redenomination.
_CHANGE_OF_UNIT = 1.8


@dataclass(frozen=True)
class Series:
    """Log returns, each from the date at position `starts` to that at `ends`. Pegged: none."""

    asset: str
    mid: float
    starts: Ints
    ends: Ints
    returns: Floats


def clean_history(history: PriceHistory, findings: Findings) -> tuple[Floats, list[Series]]:
    """The trading-day clock of each date, and the series that are alive."""
    clock, open_day = _trading_clock(history)
    closed = history.rows[~open_day]
    findings.leave_out(history.file, "a weekend with no price change", closed[closed > 0])
    alive = []
    for column, asset in enumerate(history.assets):
        prices = np.where(open_day, history.prices[:, column], np.nan)
        at = np.flatnonzero(prices > 0)
        if reason := _why_unusable(at, prices, history, open_day):
            findings.assets_left_out[asset] = reason
            continue
        not_positive = history.rows[prices <= 0, column]
        findings.leave_out(history.file, "a price of zero or less", not_positive, asset)
        alive.append(_clean_series(history, column, at, clock, findings))
    if not alive:
        reasons = "; ".join(f"{a}: {why}" for a, why in list(findings.assets_left_out.items())[:3])
        raise InputError(
            f"{history.file}: no asset has {FEWEST_PRICES} or more daily prices running to the "
            f"end of the file ({reasons})"
        )
    return clock, alive


def _trading_clock(history: PriceHistory) -> tuple[Floats, Mask]:
    dates = history.days.astype("datetime64[D]")
    weekend = ~np.is_busday(dates)
    moved = np.r_[False, (np.abs(np.diff(history.prices, axis=0)) > 0).any(axis=1)]
    if (weekend & moved).mean() > 0.2:
        return history.days.astype(np.float64), np.ones(len(dates), dtype=bool)
    open_day = ~weekend | moved | (weekend.mean() > 0.5)
    # A working Saturday, or a week from Sunday to Thursday, still moves the clock.
    steps = np.maximum(np.busday_count(dates[:-1], dates[1:]), 1) * open_day[1:]
    return np.r_[0.0, np.cumsum(steps)], open_day


def _why_unusable(at: Ints, prices: Floats, history: PriceHistory, open_day: Mask) -> str | None:
    if np.isnan(prices).all():
        return "dead: no price in the file"
    if len(at) < 0.9 * np.count_nonzero(np.nan_to_num(prices)) or not len(at):
        return "its prices are not above zero"
    usual_gap = np.median(np.diff(at)) if len(at) > 1 else 1
    if open_day[at[-1] + 1 :].sum() > max(_DEAD_AFTER_DATES, 3 * usual_gap):
        return f"dead: no price since {day_text(history.days[at[-1]])}"
    if len(at) < FEWEST_PRICES:
        return f"only {counted(len(at), 'price')}; a volatility needs {FEWEST_PRICES}"
    return None


def _clean_series(
    history: PriceHistory, column: int, at: Ints, clock: Floats, findings: Findings
) -> Series:
    asset, prices = history.assets[column], history.prices[:, column]
    bad = _bad_ticks(np.log(prices[at]), clock[at])
    rows = history.rows[at[bad], column]
    findings.leave_out(history.file, "a bad tick: far from the prices around it", rows, asset)
    if bad[-1]:
        findings.warnings.append(
            f"{asset}: its last price, {prices[at[-1]]:g}, looks like a bad tick, so its mid is "
            f"the one before, {prices[at[~bad][-1]]:g}. If the move was real, edit the mid."
        )
    at = at[~bad]
    returns = np.diff(np.log(prices[at]))
    keep = ~_changes_of_unit(returns, np.diff(clock[at]))
    for jump in np.flatnonzero(~keep):
        findings.warnings.append(
            f"{asset}: the jump from {prices[at[jump]]:g} to {prices[at[jump + 1]]:g} on "
            f"{day_text(history.days[at[jump + 1]])} is taken for a redenomination or a split, "
            "and is left out of its volatility."
        )
    moves = np.flatnonzero((returns != 0) & keep)
    if not len(moves):
        keep[:] = False
    elif _is_frozen(moves, len(returns)):
        keep[moves[-1] + 1 :] = False
        findings.warnings.append(
            f"{asset}: its price has not moved since {day_text(history.days[at[moves[-1] + 1]])}. "
            "It may be stale, matured or newly pegged; its volatility is from before then."
        )
    return Series(asset, float(prices[at[-1]]), at[:-1][keep], at[1:][keep], returns[keep])


def _abnormal_move(returns: Floats, elapsed: Floats) -> Floats:
    """The threshold for each return: higher in a turbulent month, and across a gap."""
    daily = np.abs(returns) / np.sqrt(elapsed)
    moves = daily[daily > 0]
    # The only moves of a pegged series may be its bad ticks.
    usual = np.median(moves) if len(moves) > min(10, len(daily) / 2) else 0.0
    local = median_filter(daily, size=21, mode="mirror")
    threshold = _ABNORMAL_MOVES * MAD_TO_STDEV * np.maximum(usual, local) * np.sqrt(elapsed)
    return np.maximum(threshold, _SMALLEST_ABNORMAL_MOVE)


def _bad_ticks(logs: Floats, clock: Floats) -> Mask:
    """A running median follows a lasting jump, but not one or two prices that come back."""
    threshold = _abnormal_move(np.diff(logs), np.diff(clock))
    either_side = np.maximum(np.r_[threshold[0], threshold], np.r_[threshold, threshold[-1]])
    return np.asarray(np.abs(logs - median_filter(logs, size=5, mode="mirror")) > either_side)


def _changes_of_unit(returns: Floats, elapsed: Floats) -> Mask:
    threshold = _abnormal_move(returns, elapsed)
    size = np.abs(returns)
    three_for_two = np.abs(size - np.log(1.5)) < np.minimum(0.5 * threshold, 0.06)
    return np.asarray((size > threshold) & ((size > np.log(_CHANGE_OF_UNIT)) | three_for_two))


def _is_frozen(moves: Ints, returns: int) -> bool:
    """Unchanged for far longer than its earlier habit explains."""
    unchanged = returns - 1 - moves[-1]
    moves_expected = unchanged * len(moves) / (moves[-1] + 1)
    return bool(unchanged >= _FROZEN_AFTER_PRICES and moves_expected > 10)
