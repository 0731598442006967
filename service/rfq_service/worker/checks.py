"""What a model must pass to go live, and how far its quotes are from the live model's.

Both look at the same probes: each asset, side and tier at the asset's commonest size, with the
book flat, and a few such trades long and short in that asset.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rfq_solver.desk.desk import Desk
from rfq_solver.desk.flows import SIDES, side_flow
from rfq_solver.errors import SolveError
from rfq_solver.quoting.model import Model

PROBE_TRADES = 3
# A skew the wrong way by less than this share of the flat spread is put down to the grid.
SKEW_ALLOWANCE = 0.25


class Probe(NamedTuple):
    asset: str
    size: float
    tier: str | None

    def __str__(self) -> str:
        tier = f" to tier {self.tier!r}" if self.tier else ""
        return f"{self.size:g} of {self.asset!r}{tier}"


class Move(NamedTuple):
    ratio: float
    what: str
    before: float
    after: float

    def __str__(self) -> str:
        return (
            f"{self.what} would go from {self.before:.4g} to {self.after:.4g}, "
            f"a move of {self.ratio:.3g}"
        )


# By position in trades, then side. What is declined is left out.
Deltas = dict[tuple[int, str], float]


def _probes(desk: Desk) -> Iterator[Probe]:
    for index, asset in enumerate(desk.assets):
        size, _ = max(side_flow(desk, index, "bid").atoms, key=lambda atom: atom[1])
        for tier in (None, *desk.tiers):
            yield Probe(asset.id, size, tier)


def _deltas(model: Model, probe: Probe) -> Deltas:
    deltas = {}
    for trades in (0, PROBE_TRADES, -PROBE_TRADES):
        book = model.book({probe.asset: trades * probe.size})
        for side in SIDES:
            quote = book.quote(probe.asset, side, probe.size, tier=probe.tier)
            if quote.delta is None or quote.price is None:
                continue
            if not (math.isfinite(quote.delta) and math.isfinite(quote.price)):
                raise _refused(f"its {side} for {probe} is not finite")
            deltas[trades, side] = quote.delta
    return deltas


def _refused(cause: str) -> SolveError:
    return SolveError(f"the model failed its check: {cause}")


def check_model(model: Model) -> None:
    """Raises SolveError. The solver itself raises if it does not converge."""
    for name, value in model.diagnostics.to_dict().items():
        if isinstance(value, float) and not math.isfinite(value):
            raise _refused(f"its {name} is {value}")
    for probe in _probes(model.desk):
        deltas = _deltas(model, probe)
        spread = deltas.get((0, "bid"), math.inf) + deltas.get((0, "ask"), math.inf)
        if spread < 0:
            raise _refused(f"its bid for {probe} is above its ask")
        for side, direction in (("bid", 1), ("ask", -1)):
            adding = deltas.get((direction * PROBE_TRADES, side), math.inf)
            reducing = deltas.get((-direction * PROBE_TRADES, side), -math.inf)
            if adding < reducing - SKEW_ALLOWANCE * spread:
                raise _refused(f"its {side} for {probe} is keener to add risk than to shed it")


def largest_move(live: Model, new: Model) -> Move | None:
    """The largest change of a delta, a tick or a reference mid. None if nothing is shared."""
    return max(_moves(live, new), key=lambda move: move.ratio, default=None)


def _moves(live: Model, new: Model) -> Iterator[Move]:
    """Each change is over the smaller of its two sizes.

    A delta or tick near zero would make any change look large, so its size is at least half the
    flat spread.
    """
    old_assets = {asset.id: asset for asset in live.desk.assets}
    new_assets = {asset.id: asset for asset in new.desk.assets}
    for probe in _probes(live.desk):
        if probe.asset not in new_assets or probe.tier not in (None, *new.desk.tiers):
            continue
        before, after = _deltas(live, probe), _deltas(new, probe)
        floors = _half_spread(before), _half_spread(after)
        for key in sorted(before.keys() & after.keys()):
            what = f"the delta of the {key[1]} for {probe}, holding {key[0] * probe.size:g},"
            yield _move(what, before[key], after[key], floors)
        # These two move a price and leave its delta as it was.
        was, now = old_assets[probe.asset], new_assets[probe.asset]
        yield _move(f"the reference mid of {was.id!r}", was.mid, now.mid, (0, 0))
        yield _move(f"the tick of {was.id!r}", was.tick or 0, now.tick or 0, floors)


def _move(what: str, before: float, after: float, floors: tuple[float, float]) -> Move:
    scale = min(max(abs(before), floors[0]), max(abs(after), floors[1]))
    return Move(abs(after - before) / max(scale, 1e-100), what, before, after)


def _half_spread(deltas: Deltas) -> float:
    return sum(abs(deltas[0, side]) for side in SIDES if (0, side) in deltas) / 2
