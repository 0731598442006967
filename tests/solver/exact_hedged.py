"""A bond and a future, solved plainly. It shares no code with the product.

The bond is on its lattice. The future is on a fine grid, where hedging is a first-order upwind
move; two such grids are extrapolated to none.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tests.solver.exact import best_quote


def _reward(desk, lots, steps):
    bond, future = desk["assets"]
    flow, costs = bond["flow"], future["hedge"]
    (size,), correlation = flow["sizes"]["values"], desk["risk"]["correlation"][0][1]
    cell = size * bond["volatility"] / future["volatility"] / steps
    held, hedged = np.meshgrid(
        np.arange(-lots, lots + 1), np.arange(-lots * steps, lots * steps + 1), indexing="ij"
    )
    states = np.arange(held.size).reshape(held.shape)
    first, second = held * size * bond["volatility"], hedged * cell * future["volatility"]
    risk = (first**2 + 2 * correlation * first * second + second**2).ravel()
    flat, penalty = states[lots, lots * steps], desk["risk"]["aversion"] * risk / 2
    trades = [(states[:-1], states[1:]), (states[1:], states[:-1])]
    hedges = [(states[:, :-1], states[:, 1:]), (states[:, 1:], states[:, :-1])]
    values, last = -3 * penalty, np.inf
    for _ in range(100):
        reward, moves = -penalty, []
        for sources, targets in ((a.ravel(), b.ravel()) for a, b in trades):
            delta, chance = best_quote(flow["fill"], (values[sources] - values[targets]) / size)
            reward[sources] += flow["rate"] * chance * delta * size
            moves.append((flow["rate"] * chance, sources, targets))
        for sources, targets in ((a.ravel(), b.ravel()) for a, b in hedges):
            slope = (values[targets] - values[sources]) / cell
            speed = np.maximum(slope - costs["half_spread"], 0) / (2 * costs["impact"])
            reward[sources] -= costs["half_spread"] * speed + costs["impact"] * speed**2
            moves.append((speed / cell, sources, targets))
        rates, sources, targets = map(np.concatenate, zip(*moves, strict=True))
        generator = sparse.csc_array((rates, (sources, targets)), (held.size,) * 2)
        # A slight discount stands in for the long run.
        discount = 1e-6 * flow["rate"]
        system = sparse.diags_array(generator.sum(axis=1) + discount) - generator
        values = spsolve(system.tocsc(), reward)
        found, values = discount * values[flat], values - values[flat]
        if abs(found - last) < 1e-6 * abs(found):
            return found
        last = found
    raise AssertionError("the exact solver did not converge")


def hedged_reward(desk, lots):
    """The long-run reward a day, with the bond within `lots` of flat."""
    return 2 * _reward(desk, lots, 8) - _reward(desk, lots, 4)
