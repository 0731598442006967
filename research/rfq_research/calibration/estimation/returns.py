"""From raw prices to trusted returns: without dead series, bad ticks or unit changes."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from rfq_research.calibration.arrays import MAD_TO_STDEV, Floats, Ints, Mask
from rfq_research.calibration.findings import MATERIAL_ROWS, Findings, listing
from rfq_research.calibration.options import Keep
from rfq_research.calibration.records import PriceHistory, day_date
from rfq_research.presentation.figures import counted, figure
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
# A price is near zero within this many of its usual moves.
_NEAR_ZERO_MOVES = 20.0
# Cleaning that lowers a volatility by this factor is warned of.
_MATERIAL_VOLATILITY = 1.1


@dataclass(frozen=True)
class Series:
    """Returns, each from the date at position `starts` to that at `ends`. Pegged: none.

    A return times `level` is a move in price units today. They are log returns, and `level` is the
    mid, unless the series lives near or below zero. Then they are plain changes over `level`.
    """

    asset: str
    mid: float
    level: float
    # It has been at or below zero.
    signed: bool
    starts: Ints
    ends: Ints
    returns: Floats


@dataclass(frozen=True)
class _Path:
    """The dates on which an asset has a price, and the figure whose changes are its returns."""

    at: Ints
    values: Floats
    # What plain changes are divided by. None for log returns.
    level: float | None


def clean_history(
    history: PriceHistory, findings: Findings, *, keep_all: bool = False
) -> tuple[Floats, list[Series]]:
    """The trading-day clock of each date, and the series that are alive."""
    clock, open_day = _trading_clock(history)
    closed = history.rows[~open_day]
    findings.leave_out(history.file, "a weekend with no price change", closed[closed > 0])
    alive, calmed, additive = [], [], []
    for column, asset in enumerate(history.assets):
        prices = np.where(open_day, history.prices[:, column], np.nan)
        path = _path(prices)
        if reason := _why_unusable(path.at, prices, history, open_day):
            findings.assets_left_out[asset] = reason
            continue
        _leave_out_placeholders(history, column, prices, path, findings)
        series = _clean_series(history, column, path, clock, keep_all, findings)
        alive.append(series)
        additive += [asset] * (path.level is not None)
        raw, clean = np.sum(np.diff(path.values) ** 2), np.sum(series.returns**2)
        if raw > _MATERIAL_VOLATILITY**2 * clean:
            by = f"{figure(np.sqrt(raw / clean), 3)} times" if clean else "far"
            calmed.append(f"{asset} ({by})")
    if not alive:
        reasons = "; ".join(f"{a}: {why}" for a, why in list(findings.assets_left_out.items())[:3])
        raise InputError(
            f"{history.file}: no asset has {FEWEST_PRICES} or more daily prices running to the "
            f"end of the file ({reasons})"
        )
    if additive:
        findings.readings.append(
            f"{history.file}: {listing(additive)} near or below zero, so the volatility is that of "
            "plain changes and not of log returns"
        )
    if calmed:
        findings.warnings.append(
            f"With its bad ticks and jumps, the volatility would be higher for {listing(calmed)}. "
            f"If those moves were real, pass --keep {Keep.PRICES}."
        )
    return clock, alive


def believable_prices(history: PriceHistory, findings: Findings, *, keep_all: bool) -> Floats:
    """`history.prices` without placeholders and bad ticks, to mark positions at."""
    clock = np.arange(len(history.days), dtype=np.float64)
    believed = np.full_like(history.prices, np.nan)
    for column, prices in enumerate(history.prices.T):
        path = _path(prices)
        _leave_out_placeholders(history, column, prices, path, findings)
        if len(path.at) >= FEWEST_PRICES and not keep_all:
            path = _without_bad_ticks(history, column, path, clock, findings)
            for jump in _jumps(history, column, path, clock).values():
                findings.warnings.append(f"{jump}, but counts here as a gain or a loss.")
        believed[path.at, column] = prices[path.at]
    return believed


def _path(prices: Floats) -> _Path:
    at = np.flatnonzero(np.nan_to_num(prices))
    moves = np.abs(np.diff(prices[at]))
    usual = float(np.median(moves[moves > 0])) if moves.any() else 0.0
    if not len(at) or not _is_additive(prices[at], usual):
        at = np.flatnonzero(prices > 0)
        return _Path(at, np.log(prices[at]), None)
    # A zero is a price where its neighbours are near zero too, and otherwise stands for none.
    around = np.interp(np.arange(len(prices)), at, prices[at])
    at = np.flatnonzero(~np.isnan(prices) & ((prices != 0) | (np.abs(around) < 5 * usual)))
    level = max(float(np.median(np.abs(prices[at]))), _NEAR_ZERO_MOVES * usual)
    return _Path(at, prices[at] / level, level)


def _is_additive(prices: Floats, usual_move: float) -> bool:
    """A spread or a rate: it goes below zero, or comes near without its moves growing smaller."""
    # A placeholder such as -1 is one value, however often it comes.
    below = np.unique(prices) < 0
    if below.mean() > 0.2:
        return True
    prices = prices[prices > 0] if below.sum() == 1 else prices
    steady = median_filter(prices, size=5, mode="mirror")
    if np.abs(steady).min() > _NEAR_ZERO_MOVES * usual_move:
        return False
    if len(np.unique(steady[steady < 0])) > 1:
        return True
    moves, levels = np.abs(np.diff(prices)), np.abs(steady[1:]) + np.abs(steady[:-1])
    moves, levels = moves[moves > 0], levels[moves > 0]
    return len(moves) > 1 and bool(np.var(np.log(moves)) < np.var(np.log(moves / levels)))


def _leave_out_placeholders(
    history: PriceHistory, column: int, prices: Floats, path: _Path, findings: Findings
) -> None:
    asset, given = history.assets[column], np.flatnonzero(~np.isnan(prices))
    rows = history.rows[np.setdiff1d(given, path.at), column]
    findings.leave_out(history.file, "a price of zero or less", rows, asset)
    if len(rows) > MATERIAL_ROWS * len(given):
        findings.warnings.append(
            f"{asset}: {len(rows):,} of its {len(given):,} prices are zero or less, far from the "
            "others, and are taken to be missing."
        )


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
    if not len(at):
        return "its prices are all zero"
    usual_gap = np.median(np.diff(at)) if len(at) > 1 else 1
    if open_day[at[-1] + 1 :].sum() > max(_DEAD_AFTER_DATES, 3 * usual_gap):
        return f"dead: no price since {day_date(history.days[at[-1]])}"
    if len(at) < FEWEST_PRICES:
        return f"only {counted(len(at), 'price')}; a volatility needs {FEWEST_PRICES}"
    return None


def _without_bad_ticks(
    history: PriceHistory, column: int, path: _Path, clock: Floats, findings: Findings
) -> _Path:
    asset, prices, at = history.assets[column], history.prices[:, column], path.at
    bad = _bad_ticks(path.values, clock[at])
    reason = "a bad tick: far from the prices around it"
    findings.leave_out(history.file, reason, history.rows[at[bad], column], asset, Keep.PRICES)
    if bad[-1]:
        findings.warnings.append(
            f"{asset}: its last price, {prices[at[-1]]:g}, looks like a bad tick, so its mid is "
            f"the one before, {prices[at[~bad][-1]]:g}. If the move was real, pass --keep "
            f"{Keep.PRICES}."
        )
    return _Path(at[~bad], path.values[~bad], path.level)


def _jumps(history: PriceHistory, column: int, path: _Path, clock: Floats) -> dict[int, str]:
    """The returns that are changes of unit, each with the words for it."""
    if path.level is not None:
        return {}
    prices, days = history.prices[path.at, column], history.days[path.at]
    changes = _changes_of_unit(np.diff(path.values), np.diff(clock[path.at]))
    return {
        at: f"{history.assets[column]}: the jump from {prices[at]:g} to {prices[at + 1]:g} on "
        f"{day_date(days[at + 1])} looks like a redenomination or a split"
        for at in np.flatnonzero(changes).tolist()
    }


def _clean_series(
    history: PriceHistory,
    column: int,
    path: _Path,
    clock: Floats,
    keep_all: bool,
    findings: Findings,
) -> Series:
    asset, prices = history.assets[column], history.prices[:, column]
    if not keep_all:
        path = _without_bad_ticks(history, column, path, clock, findings)
    at, returns = path.at, np.diff(path.values)
    keep = np.ones(len(returns), dtype=bool)
    for place, jump in ({} if keep_all else _jumps(history, column, path, clock)).items():
        keep[place] = False
        findings.warnings.append(f"{jump}, and is left out of its volatility.")
    moves = np.flatnonzero((returns != 0) & keep)
    if not len(moves):
        keep[:] = False
    elif _is_frozen(moves, len(returns)):
        keep[moves[-1] + 1 :] = False
        findings.warnings.append(
            f"{asset}: its price has not moved since {day_date(history.days[at[moves[-1] + 1]])}. "
            "It may be stale, matured or newly pegged; its volatility is from before then."
        )
    mid, signed = float(prices[at[-1]]), bool(prices[at].min() <= 0)
    return Series(asset, mid, path.level or mid, signed, at[:-1][keep], at[1:][keep], returns[keep])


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
