"""Distributions of RFQ size, and the few atoms that the solver and the simulator use for them."""

import math
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator
from scipy import special

from rfq_solver.desk.fields import NonNegative, Positive, Section
from rfq_solver.desk.limits import MAX_SIZES
from rfq_solver.errors import DeskError, Problem

# (size, probability) pairs.
Atoms = tuple[tuple[float, float], ...]

GAMMA_ATOMS = 5
# Admits 0.333 three times, and refuses a lost percent.
ROUNDING_ALLOWANCE = 0.005


def check_sums_to_one(total: float, field: str) -> None:
    if abs(total - 1) > ROUNDING_ALLOWANCE:
        raise DeskError([Problem(field, f"must sum to one, but they sum to {total:.6g}")])


def check_probabilities(values: tuple[float, ...], probabilities: tuple[float, ...]) -> None:
    if len(values) != len(probabilities):
        counts = f"there are {len(probabilities)} for {len(values)} values"
        raise DeskError([Problem("probabilities", f"{counts}; give one for each")])
    check_sums_to_one(math.fsum(probabilities), "probabilities")


class ListedSizes(Section):
    values: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_SIZES)]
    probabilities: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=MAX_SIZES)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_probabilities(self.values, self.probabilities)
        return self

    def atoms(self, max_size: float) -> Atoms:
        total = math.fsum(self.probabilities)
        pairs = zip(self.values, self.probabilities, strict=True)
        return tuple((size, chance / total) for size, chance in pairs if chance > 0)

    def blurs(self, atoms: Atoms) -> tuple[float, ...]:
        return (0.0,) * len(atoms)


class GammaSizes(Section):
    distribution: Literal["gamma"]
    shape: Annotated[Positive, Field(ge=0.05, le=1e4)]
    rate: Positive

    def atoms(self, max_size: float) -> Atoms:
        """Gauss's rule for the sizes up to `max_size`, and one atom for those above it."""
        atoms = _gamma_atoms(self.shape, max_size * self.rate)
        return tuple((size / self.rate, chance) for size, chance in atoms)

    def blurs(self, atoms: Atoms) -> tuple[float, ...]:
        """The range of sizes that each atom stands for, as a share of its own.

        A limit bars that range gradually. Barring the atom at once would put steps in the value
        that the true sizes do not have, and a sawtooth in the quotes.
        """
        sizes = np.array([0.0, *(size for size, _ in atoms)])
        return tuple(np.minimum(np.gradient(sizes)[1:] / sizes[1:], 2).tolist())


@lru_cache(maxsize=4096)
def _gamma_atoms(shape: float, cut: float) -> Atoms:
    above = float(special.gammaincc(shape, cut))
    if above < 1e-12:
        order = np.arange(GAMMA_ATOMS)
        return _gauss_rule(2 * order + shape, np.sqrt(order * (order + shape - 1))[1:], 1.0)
    if above > 1 - 1e-9:
        return ((shape, 1.0),)
    mean_above = shape * float(special.gammaincc(shape + 1, cut)) / above
    return (*_gauss_rule(*_truncated_recurrence(shape, 1 - above), 1 - above), (mean_above, above))


@cache
def _crowded_quantiles() -> tuple[Any, Any]:
    """A rule on (0, 1) that is dense at both ends, and the square roots of its weights."""
    angles, weights = special.roots_legendre(96)
    angles = (angles + 1) * np.pi / 2
    return (1 - np.cos(angles)) / 2, np.sqrt(weights * np.sin(angles) / (weights @ np.sin(angles)))


def _truncated_recurrence(shape: float, mass: float) -> tuple[Any, Any]:
    """Lanczos's recurrence on a fine sample of the truncated law."""
    quantiles, current = _crowded_quantiles()
    sizes = special.gammaincinv(shape, mass * quantiles)
    previous = np.zeros_like(current)
    diagonal, beside = [], [0.0]
    for _ in range(GAMMA_ATOMS):
        diagonal.append(float(current @ (sizes * current)))
        following = (sizes - diagonal[-1]) * current - beside[-1] * previous
        beside.append(float(np.linalg.norm(following)))
        previous, current = current, following / beside[-1]
    return diagonal, beside[1:-1]


def _gauss_rule(diagonal: Any, beside: Any, mass: float) -> Atoms:
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return tuple(zip(nodes.tolist(), (mass * vectors[0] ** 2).tolist(), strict=True))


def _kind(given: Any) -> str:
    if isinstance(given, dict):
        return "gamma" if given.keys() & {"distribution", "shape", "rate"} else "listed"
    return "gamma" if isinstance(given, GammaSizes) else "listed"


Sizes = Annotated[
    Annotated[ListedSizes, Tag("listed")] | Annotated[GammaSizes, Tag("gamma")],
    Discriminator(_kind),
]
