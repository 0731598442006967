"""Takes market data for a desk, once all of it has been checked against the live model's desk."""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime
from itertools import islice

import numpy as np

from rfq_service.store import market
from rfq_service.store.errors import StoreUnavailableError, store_errors
from rfq_service.store.levels import price_levels
from rfq_service.store.market import CORRELATION, MID, VOLATILITY
from rfq_service.store.store import Store
from rfq_solver.arrays import Floats
from rfq_solver.desk.covariance import ROUNDING, price_covariance
from rfq_solver.desk.desk import Desk
from rfq_solver.desk.fields import LARGEST, SMALLEST, shown, suggestion
from rfq_solver.desk.schema import Asset
from rfq_solver.errors import DeskError, Problem

Pairs = Mapping[str, Mapping[str, float]]

# How far a feed's clock may run ahead of this one's.
CLOCK_SKEW_SECONDS = 5.0
MAX_ATTEMPTS = 20
PROBLEMS_NAMED = 20
_EPOCH = date(1970, 1, 1)


class MarketFeed:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._max_jump = store.settings.max_mid_jump

    @store_errors()
    def update(
        self,
        desk: Desk,
        mids: Mapping[str, float],
        volatilities: Mapping[str, float],
        correlations: Pairs,
        time: datetime | None,
    ) -> tuple[datetime, int, int]:
        """The update's time, how many figures were taken, and how many later ones outdate."""
        now = self._store.clock.now()
        at = now if time is None else time.timestamp()
        assets = {asset.id: asset for asset in desk.assets}
        refuse(_time_problems(at, now))
        refuse(_unknown(desk, assets, {**mids, **volatilities}, "assets"))
        refuse(_prices(desk, assets, mids, "assets.{}.mid", self._max_jump))
        refuse(
            Problem(f"assets.{asset}.volatility", f"must be from {SMALLEST:g} to {LARGEST:g}")
            for asset, figure in volatilities.items()
            if not SMALLEST <= figure <= LARGEST
        )
        pairs = read_pairs(desk, correlations)
        figures = {MID: mids, VOLATILITY: volatilities, CORRELATION: pairs}
        for _ in range(MAX_ATTEMPTS):
            revision = self._check_pairs(desk, pairs, at) if pairs else 0
            taken = market.update(self._store, desk.name, figures, at, revision)
            if taken is not None:
                given = sum(map(len, figures.values()))
                return datetime.fromtimestamp(at, UTC), taken, given - taken
        raise StoreUnavailableError("too many changes to the correlations at once: try again")

    @store_errors()
    def seed(self, desk: Desk, closes: Mapping[date, Mapping[str, float]]) -> int:
        """How many were taken. Those too old to be kept are passed over."""
        today = market.day_of(self._store.clock.now())
        assets, kept = {asset.id: asset for asset in desk.assets}, {}
        for when, prices in closes.items():
            day, field = (when - _EPOCH).days, f"closes.{when}"
            if day >= today:
                raise DeskError([Problem(field, "has not ended yet (UTC), so it has no close")])
            refuse(_unknown(desk, assets, prices, field))
            # A price can go further in a year than between two recomputes.
            refuse(_prices(desk, assets, prices, field + ".{}", self._max_jump**2))
            if day >= today - market.CLOSE_DAYS:
                kept[day] = prices
        return market.seed_closes(self._store, desk.name, kept)

    def _check_pairs(self, desk: Desk, pairs: Mapping[str, float], at: float) -> int:
        revision, known = market.read_pairs(self._store, desk.name)
        merged = {field: fed.figure for field, fed in known.items()}
        merged |= {k: v for k, v in pairs.items() if k not in known or known[k].epoch_seconds <= at}
        if len(merged) > market.MAX_PAIRS:
            message = f"would be over {market.MAX_PAIRS:,} pairs: send so many in the desk's spec"
            raise DeskError([Problem("correlations", message)])
        if fault := not_semi_definite(with_pairs(desk, correlation_of(desk), merged)):
            raise DeskError([Problem("correlations", f"with the desk's others, {fault}")])
        return revision


def refuse(problems: Iterator[Problem]) -> None:
    if found := list(islice(problems, PROBLEMS_NAMED)):
        raise DeskError(found)


def read_pairs(desk: Desk, correlations: Pairs) -> dict[str, float]:
    """By `market.pair`. A pair may be given both ways round, as in a whole matrix."""
    assets, pairs = {asset.id: asset for asset in desk.assets}, dict[str, float]()
    refuse(_unknown(desk, assets, correlations, "correlations"))
    for one, row in correlations.items():
        refuse(_unknown(desk, assets, row, f"correlations.{one}"))
        for other, figure in row.items():
            fault = None
            if one == other:
                fault = None if abs(figure - 1) <= ROUNDING else "must be 1"
            elif abs(figure) > 1:
                fault = "must be from -1 to 1"
            elif abs(pairs.setdefault(market.pair(one, other), figure) - figure) > ROUNDING:
                fault = f"differs from correlations.{other}.{one}"
            if fault:
                raise DeskError([Problem(f"correlations.{one}.{other}", fault)])
    return pairs


def correlation_of(desk: Desk) -> Floats:
    if desk.risk.correlation is not None:
        return desk.risk.correlation.values
    covariance = price_covariance(desk)
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    matrix: Floats = covariance / scale / scale[:, None]
    np.fill_diagonal(matrix, 1.0)
    return matrix


def with_pairs(desk: Desk, matrix: Floats, pairs: Mapping[str, float]) -> Floats:
    place, matrix = {asset.id: at for at, asset in enumerate(desk.assets)}, matrix.copy()
    for field, figure in pairs.items():
        one, other = market.assets_of(field)
        if one in place and other in place:
            matrix[place[one], place[other]] = matrix[place[other], place[one]] = figure
    return matrix


def not_semi_definite(matrix: Floats) -> str | None:
    """To the allowance that a desk file has."""
    try:
        np.linalg.cholesky(matrix + ROUNDING * np.sqrt(len(matrix)) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return (
            "the matrix would not be positive semi-definite (its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}): send the related pairs together"
        )
    return None


def _time_problems(at: float, now: float) -> Iterator[Problem]:
    if at > now + CLOCK_SKEW_SECONDS:
        yield Problem("time", f"is {at - now:,.0f} s in the future: check its time zone")
    elif at < now - market.CLOSE_DAYS * market.DAY_SECONDS:
        yield Problem("time", f"is over {market.CLOSE_DAYS} days ago")


def _unknown(
    desk: Desk, assets: Mapping[str, Asset], named: Mapping[str, object], field: str
) -> Iterator[Problem]:
    for count, name in enumerate(name for name in named if name not in assets):
        # Looking for a near name is slow on a large desk.
        hint = "" if count else suggestion(name, assets)
        yield Problem(f"{field}.{name}", f"is not an asset of desk {shown(desk.name)}{hint}")


def _prices(
    desk: Desk, assets: Mapping[str, Asset], prices: Mapping[str, float], field: str, jump: float
) -> Iterator[Problem]:
    levels = None
    for name, price in prices.items():
        asset = assets[name]
        if not asset.signed:
            least, most = asset.mid / jump, asset.mid * jump
        else:
            levels = levels or price_levels(desk)
            most = levels[name] * jump
            least = -most
        if abs(price) > LARGEST:
            yield Problem(field.format(name), f"must be at most {LARGEST:g}")
        elif not asset.signed and price < max(asset.tick or 0, SMALLEST):
            least_words = f"at least its tick, {asset.tick:g}" if asset.tick else "above 0"
            yield Problem(field.format(name), f"must be {least_words}, not {price:g}")
        elif not least <= price <= most:
            yield Problem(
                field.format(name),
                f"is {price:g} and the live model has {asset.mid:g}, a jump past --max-mid-jump. "
                "If it is right, send the desk with that mid",
            )
