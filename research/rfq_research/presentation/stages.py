"""Progress through work that has several parts."""

from collections.abc import Callable, Iterator, Sequence

# The fraction done, and what is being done.
Report = Callable[[float, str], None]


def part_of(report: Report, start: float, end: float, label: str = "") -> Report:
    """A part's own 0 to 1 fills `start` to `end` of the whole."""
    return lambda share, stage: report((1 - share) * start + share * end, label + stage)


def parts_of(report: Report, weights: Sequence[float]) -> Iterator[Report]:
    """One part after another, each as long as its weight."""
    for place in range(len(weights)):
        start, end = (sum(weights[:upto]) / sum(weights) for upto in (place, place + 1))
        yield part_of(report, start, end)
