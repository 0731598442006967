"""A feed's figures, laid over a desk.

A fed figure outlasts a change of spec, unless the new spec changes that very figure. So neither a
desk file that is pushed again nor an edit of `GET /spec` undoes the feed, and a person can still
correct it.
"""

from collections.abc import Callable

from rfq_research.learning.figures import risk_figures, with_mids, with_risk
from rfq_service.control.market import not_semi_definite, with_pairs
from rfq_service.store import market
from rfq_service.store.market import CORRELATION, MID, VOLATILITY, Fed, Figures
from rfq_service.store.records import Record, StoredJob
from rfq_service.store.store import Store, readable
from rfq_solver.desk.desk import Desk

# From a kind and a field to a desk's own figure, if it has those assets.
Lookup = Callable[[str, str], float | None]


class Basis(Record):
    """The last spec's own figures, which the feed and learning hide in the live model."""

    fingerprint: str
    figures: dict[str, dict[str, float | None]]


def figures_of(desk: Desk | None) -> Lookup:
    if desk is None:
        return lambda kind, field: None
    place = {asset.id: at for at, asset in enumerate(desk.assets)}
    volatility, correlation = risk_figures(desk)

    def look_up(kind: str, field: str) -> float | None:
        at = [place.get(each, -1) for each in market.assets_of(field)]
        if min(at) < 0:
            return None
        if kind == MID:
            return desk.assets[at[0]].mid
        return float(volatility[at[0]] if kind == VOLATILITY else correlation[at[0], at[1]])

    return look_up


def standing_figures(store: Store, job: StoredJob, spec: Desk, live: Desk | None) -> Figures:
    """Those that the spec overrules, or has no asset for, are dropped from the store."""
    fed = market.read_figures(store, job.desk)
    if not any(fed.values()) and spec.learning is None:
        return fed
    key = store.keys.market(job.desk, "basis")
    basis = next(iter(readable(Basis, [store.redis.get(key)])), None)
    own, in_force = figures_of(spec), figures_of(live)
    is_new = basis is None or basis.fingerprint != job.fingerprint

    def is_overruled(kind: str, field: str, figure: Fed) -> bool:
        known = (in_force(kind, field), basis and basis.figures.get(kind, {}).get(field))
        sent = own(kind, field)
        is_older = is_new and figure.received < job.spec_stamp
        return sent is None or (is_older and sent not in known)

    for kind, figures in fed.items():
        gone = {k: each for k, each in figures.items() if is_overruled(kind, k, each)}
        market.forget(store, job.desk, kind, gone)
        fed[kind] = {k: each for k, each in figures.items() if k not in gone}
    ids = [asset.id for asset in spec.assets]
    fields = {MID: ids, VOLATILITY: ids, CORRELATION: list(fed[CORRELATION])}
    values = {kind: {each: own(kind, each) for each in names} for kind, names in fields.items()}
    store.redis.set(key, Basis(fingerprint=job.fingerprint, figures=values).encode())
    return fed


def laid_over(
    desk: Desk, fed: Figures, live: Desk | None, held: list[str], *, live_first: bool
) -> Desk:
    """`live_first` lays the pairs over the live correlations, so that learnt ones do not jump."""
    desk = with_mids(desk, {asset: each.figure for asset, each in fed[MID].items()})
    if not (fed[VOLATILITY] or fed[CORRELATION]):
        return desk
    volatility, correlation = risk_figures(desk)
    for at, asset in enumerate(desk.assets):
        if asset.id in fed[VOLATILITY]:
            volatility[at] = fed[VOLATILITY][asset.id].figure
    if pairs := {field: each.figure for field, each in fed[CORRELATION].items()}:
        bases = [correlation]
        # The pairs were checked against the live matrix, which may have been learnt.
        if live and [each.id for each in live.assets] == [each.id for each in desk.assets]:
            bases += [risk_figures(live)[1]] if desk.learning else []
        for base in bases[::-1] if live_first else bases:
            matrix = with_pairs(desk, base, pairs)
            if (fault := not_semi_definite(matrix)) is None:
                correlation = matrix
                break
        else:
            held.append(f"the feed's correlations: with the desk's others, {fault}")
    return with_risk(desk, volatility, correlation)
