"""Policy iteration, which is Newton's method, for  equation(u) + source − decay·u = 0.

From the closed form it takes three to five steps. Where it goes astray (rates that vanish, a very
tight limit), it starts again with linear interpolation, which makes the scheme monotone, and with
steps damped as if they were steps in time. That gets close enough for the cubic scheme to finish;
if not, the monotone solution is kept, and the error estimate judges it like any other.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rfq_solver.arrays import Floats
from rfq_solver.errors import SolveError
from rfq_solver.grid.equation import Equation
from rfq_solver.grid.linear import LinearSystem

_CUBIC_STEPS = 15
_MONOTONE_STEPS = 80
_CLOSE = 1e-3
_ASTRAY = 1e4
_NO_NEED = 1e-3


@dataclass
class Newton:
    equation: Equation
    quadratic: Floats
    decay: Floats
    # None for the stationary equation, whose constant term is unknown and whose u(0) is zero.
    source: Floats | None
    tolerance: float
    # For a grid that is never quoted from: a step that was small is taken on trust.
    unchecked: bool = False
    cubic: bool = True
    steps: int = 0
    history: list[float] = field(default_factory=list)
    reward_per_day: float = math.nan

    def solve(self, guess: Floats, evaluated: Floats | None = None) -> Floats:
        """`evaluated` is the equation at the guess, if it has just been linearised there."""
        if self.cubic:
            values = self._iterate(guess, self.tolerance, _CUBIC_STEPS, evaluated)
            if values is not None:
                return values
            self.cubic = False
            close = self._iterate(guess, _CLOSE, _MONOTONE_STEPS)
            if close is not None:
                guess, self.cubic = close, True
                values = self._iterate(guess, self.tolerance, _CUBIC_STEPS)
                if values is not None:
                    return values
            self.cubic = False
        values = self._iterate(guess, self.tolerance, _MONOTONE_STEPS)
        if values is None:
            raise SolveError(
                f"the solver did not converge: the residual is {self.history[-1]:.1e} after "
                f"{self.steps} steps. Check risk.aversion and risk.limit against the sizes"
            )
        return values

    def _iterate(
        self, values: Floats, tolerance: float, most_steps: int, evaluated: Floats | None = None
    ) -> Floats | None:
        linearised, last_size = True, math.inf
        most_damping = self.equation.problem.market.trades_per_day
        damping = 0.0 if self.cubic else most_damping
        for steps_left in range(most_steps, -1, -1):
            if evaluated is None:
                evaluated = self.equation.evaluate(values, self.quadratic, self.cubic, linearised)
            residual = self._residual(values, evaluated)
            size = float(np.abs(residual / self.equation.scale).max())
            self.history.append(size)
            # A guess that merely passes is still improved once, or it would pass its error on.
            if size <= tolerance and (self.steps or size <= tolerance * _NO_NEED):
                return values
            if not steps_left or not size < (_ASTRAY if self.cubic else math.inf):
                break
            damping = min(damping * (4 if size > 2 * last_size else 0.5), most_damping)
            system = LinearSystem(
                self.equation, self.cubic, self.decay + damping, self.source is None
            )
            # No use in solving more exactly than the linearisation is, or than the goal needs.
            reduction = min(max(size / 3, tolerance / size / 4), 0.03)
            values = values + system.solve(residual, reduction)
            if self.source is None:
                values -= values[self.equation.grid.origin]
            self.steps, last_size = self.steps + 1, size
            if self.unchecked and self.cubic and size * size < tolerance / 10:
                return values if np.isfinite(values).all() else None
            # Close to the goal the last Jacobian will do, should one more step be needed.
            linearised, evaluated = not linearised or size * size > tolerance, None
        return None

    def _residual(self, values: Floats, evaluated: Floats) -> Floats:
        residual = evaluated - self.decay * values
        if self.source is not None:
            return residual + self.source
        self.reward_per_day = float(residual[self.equation.grid.origin])
        return residual - self.reward_per_day
