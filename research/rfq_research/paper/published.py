"""The figures in section 4 of the paper, and how near ours should come."""

from typing import NamedTuple


class PublishedTable(NamedTuple):
    number: int
    title: str
    desk: str
    policy: str
    days: float
    figures: dict[str, float]
    mean_tolerance: float = 0.015


class PublishedValue(NamedTuple):
    title: str
    desk: str
    days: float
    value: float
    eta: float | None = None


def _figures(*row: float) -> dict[str, float]:
    return dict(zip(("mean_pnl", "stdev_pnl", "stdev_rfq", "objective"), row, strict=True))


# The paper's quotes are the grid's own, which is our policy `none`. Each table is of 2,000 paths.
TABLES = (
    PublishedTable(
        1, "two bonds, two factors", "paper-2", "none", 12, _figures(72_081, 80_432, 5_959, 69_293)
    ),
    PublishedTable(
        2,
        "two bonds, myopic quotes",
        "paper-2",
        "myopic",
        12,
        _figures(73_410, 265_906, 6_211, 43_953),
        mean_tolerance=0.03,  # with no skew, the penalty varies far more from path to path
    ),
    PublishedTable(
        3,
        "two bonds, one factor",
        "paper-2-one-factor",
        "none",
        12,
        _figures(72_523, 96_746, 6_033, 68_567),
    ),
    PublishedTable(
        4, "30 bonds, two factors", "paper-30", "none", 2, _figures(61_471, 64_911, 5_338, 59_765)
    ),
)
VALUES = (
    PublishedValue("two bonds", "paper-2", 12, 69_174),
    PublishedValue("30 bonds", "paper-30", 2, 60_156, eta=-643),
)
STDEV_TOLERANCE = 0.07
VALUE_TOLERANCE = 0.015
ETA_TOLERANCE = 0.05
