"""The desk file's `[learning]` table: which figures a recompute estimates again, and how fast."""

from collections.abc import Collection, Iterator
from typing import Annotated, Literal, get_args

from pydantic import Field

from rfq_solver.desk.fields import NonNegative, Positive, Section, shown, suggestion
from rfq_solver.desk.limits import MAX_ASSETS
from rfq_solver.errors import Problem

Figure = Literal["volatility", "correlation", "rate", "sizes", "fill", "markout"]
FIGURES: tuple[Figure, ...] = get_args(Figure)


class Learning(Section):
    """`fixed` holds figures of the whole desk, as `rate`, or of one asset, as `BOND1.rate`."""

    enabled: Annotated[bool, Field(strict=True)] = True
    half_life_days: Annotated[Positive, Field(ge=1, le=120)] = 20.0
    max_step: Annotated[Positive, Field(le=1)] = 0.25
    min_reported: Annotated[NonNegative, Field(le=1)] = 0.9
    fixed: Annotated[
        tuple[Annotated[str, Field(strict=True)], ...], Field(max_length=len(FIGURES) * MAX_ASSETS)
    ] = ()

    def free(self, figure: Figure, assets: Collection[str]) -> list[bool]:
        """For each asset, whether that figure of it may be learnt."""
        fixed = set(self.fixed)
        return [fixed.isdisjoint((figure, f"{asset}.{figure}")) for asset in assets]


def fixed_problems(learning: Learning, assets: Collection[str]) -> Iterator[Problem]:
    for index, key in enumerate(learning.fixed):
        field, (asset, dot, figure) = f"learning.fixed[{index}]", key.rpartition(".")
        if figure not in FIGURES:
            yield Problem(field, f"{shown(figure)} is never learnt{suggestion(figure, FIGURES)}")
        elif dot and figure == "correlation":
            yield Problem(field, 'correlations are fixed all together: write "correlation"')
        elif dot and asset not in assets:
            yield Problem(field, f"there is no asset {shown(asset)}{suggestion(asset, assets)}")
