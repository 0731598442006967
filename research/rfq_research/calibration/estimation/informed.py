"""Tiers of clients after whose RFQs the mid moves against the dealer."""

from dataclasses import dataclass, replace

import numpy as np

from rfq_research.calibration.arrays import Floats, Ints, group_counts, group_sums
from rfq_research.calibration.estimation import holdout
from rfq_research.calibration.estimation.markouts import Moves
from rfq_research.calibration.estimation.tiers import Tiers, cluster, logs_own_tiers

# One informed client can matter, however few RFQs they send.
_SMALLEST_SHARE = 0.005


@dataclass(frozen=True)
class Division:
    """`curve_tier` is the tier of the fill curves that each of `tiers` takes."""

    tiers: Tiers
    curve_tier: Ints
    # With the luck of the clients who were picked for their moves taken out.
    moves: Moves


def divide_by_markout(moves: Moves, by_curve: Tiers) -> tuple[Division, holdout.Verdict | None]:
    """`by_curve` divided further, if that predicts the later moves better."""
    undivided = Division(by_curve, np.arange(len(by_curve.names)), moves)
    if by_curve.named_by_log or len(moves.log) < holdout.FEWEST_RFQS:
        return undivided, None
    half = len(moves.log) // 2
    earlier, later = moves.take(slice(half)), moves.take(slice(half, None))
    trial = _divide(earlier, by_curve)
    if trial is None:
        return undivided, None
    plain, rival = (
        (later.against - _means(tiers, seen)[tiers.of(later.log)]) ** 2
        for tiers, seen in ((by_curve, earlier), (trial.tiers, trial.moves))
    )
    gains = (plain - rival) / (2 * max(rival.mean(), 1e-12) * later.crowding)
    verdict = holdout.verdict("informed clients", gains)
    return (verdict.kept and _divide(moves, by_curve)) or undivided, verdict


def _means(tiers: Tiers, moves: Moves) -> Floats:
    tier, count = tiers.of(moves.log), len(tiers.names)
    return group_sums(tier, moves.against, count) / (group_counts(tier, count) + 1)


def _divide(moves: Moves, by_curve: Tiers) -> Division | None:
    clients = len(by_curve.of_client)
    client = moves.log.client % clients
    counts = group_counts(client, clients)
    if np.count_nonzero(counts) < 2:
        return None
    if named := logs_own_tiers(moves.log):
        return Division(named, np.zeros(len(named.names), dtype=np.int64), moves)

    # A client's mean is shrunk by the share of it that is luck, so picking the worst adds no bias.
    surplus = group_sums(client, moves.against - moves.against.mean(), clients)
    mean, noise = surplus / np.maximum(counts, 1), moves.against.var() * moves.crowding
    between = (surplus @ mean - noise * (np.count_nonzero(counts) - 1)) / counts.sum()
    if between <= 0:
        return None
    score = mean * counts * between / (counts * between + noise)
    halves = cluster(score, counts, 2, _SMALLEST_SHARE)
    if halves is None:
        return None
    informed = halves.of_client == 0
    pairs, of_client = np.unique(2 * by_curve.of_client + informed, return_inverse=True)
    if len(by_curve.names) == 1:
        names = ["regular", "informed"]
    else:
        names = [by_curve.names[pair // 2] + "-informed" * int(pair % 2) for pair in pairs]
    fair = replace(moves, against=moves.against - (mean - score)[client])
    return Division(Tiers(names, of_client), pairs // 2, fair)
