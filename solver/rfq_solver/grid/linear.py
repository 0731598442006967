"""Newton's linear system: (Jacobian − decay)·step − anchor·step[origin] = −residual."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk, splu

from rfq_solver.arrays import Floats
from rfq_solver.grid.equation import Equation

# BiCGSTAB is the quickest; GCROT also copes where flow runs strongly one way.
_KRYLOV_ITERATIONS = 200
_KRYLOV_RESTARTS = 40
# Nodes × bandwidth²: an LU cannot be interrupted, so it must be sure to take only seconds.
_MOST_DIRECT_WORK = 1e10


@dataclass(frozen=True)
class LinearSystem:
    equation: Equation
    cubic: bool
    decay: Floats
    stationary: bool

    def solve(self, residual: Floats, reduction: float) -> Floats:
        """A step that cuts the residual to `reduction` of itself, or as near as can be found."""
        equation, grid = self.equation, self.equation.grid
        diagonal = equation.leaving_rates() + self.decay
        # The stationary equation fixes θ only up to a constant. The anchor spends that freedom on
        # the unknown reward per day, and moves the zero eigenvalue in among the others.
        anchor = (np.median(diagonal) - self.decay) * self.stationary
        # Along one axis an LU is cheap, and only the stationary system is too stiff to iterate on.
        if (grid.factors <= 1 and self.stationary) or equation.defeats_krylov:
            return self._direct(residual, diagonal)
        weights = 1 / equation.scale
        to_step = -equation.scale / np.maximum(diagonal, 1e-3 * np.median(diagonal))

        def product(scaled: Floats) -> Floats:
            step = scaled * to_step
            change = equation.apply(step, self.cubic) - self.decay * step
            result: Floats = weights * (change - anchor * step[grid.origin])
            return result

        operator = LinearOperator((equation.count,) * 2, matvec=product, dtype=float)
        target = -residual * weights
        size = np.linalg.norm(target)
        target /= size
        scaled, failed = bicgstab(operator, target, rtol=reduction, maxiter=_KRYLOV_ITERATIONS)
        if failed and equation.count * equation.bandwidth**2 <= _MOST_DIRECT_WORK:
            equation.defeats_krylov = True
            return self._direct(residual, diagonal)
        if failed:
            scaled, _ = gcrotmk(operator, target, rtol=reduction, maxiter=_KRYLOV_RESTARTS)
        step: Floats = scaled * to_step * size
        return step

    def _direct(self, residual: Floats, diagonal: Floats) -> Floats:
        count, origin = self.equation.count, self.equation.grid.origin
        # The anchor would be a dense column. Pinning the origin alone keeps the matrix sparse.
        decay = self.decay.copy()
        decay[origin] += diagonal.max() * self.stationary
        matrix = self.equation.matrix(self.cubic) - sparse.diags_array(decay)
        try:
            factored = splu(sparse.csc_array(matrix))
        except RuntimeError:  # singular: Newton's method sees the NaN and tries another way
            return np.full(count, np.nan)
        self.equation.effort += factored.nnz * (30 + 0.05 * factored.nnz / count) + 1e6
        step: Floats = factored.solve(-residual)
        if self.stationary:
            per_reward = factored.solve(np.ones(count))
            step -= per_reward * (step[origin] / per_reward[origin])
        return step
