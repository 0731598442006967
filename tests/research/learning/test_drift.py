"""A desk that sees only its own quotes, and learns from them every day, in a market at rest."""

import numpy as np

from tests.support.markets import SAMPLING_ERROR, errors_at_rest


def test_200_recomputes_do_not_drift():
    # benchmarks/learning.py solves every time, and on more seeds. The first fifth rests on less.
    errors = errors_at_rest(200, seed=0, solve_every=5)[8:]
    assert (np.sqrt(np.mean(errors**2, axis=0)) < SAMPLING_ERROR).all()
    assert (np.abs(errors).max(axis=0) < 3 * SAMPLING_ERROR).all()
    early, late = (each.mean(axis=0) for each in np.split(errors, 2))
    assert (np.abs(late - early) < SAMPLING_ERROR).all()
