"""The record of what calibration read, assumed and left out. Nothing is dropped without it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rfq_research.calibration.arrays import Ints


@dataclass(frozen=True)
class RowsLeftOut:
    """`rows` are numbered as a spreadsheet shows them. `scope` is what they are left out of."""

    file: str
    reason: str
    rows: Ints
    scope: str

    def ranges(self) -> list[str]:
        """Runs of rows, such as `["4", "7-9"]`."""
        breaks = np.flatnonzero(np.diff(self.rows) != 1)
        firsts, lasts = self.rows[np.r_[0, breaks + 1]], self.rows[np.r_[breaks, -1]]
        return [f"{a}" if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True)]


@dataclass
class Findings:
    # How each file was understood: columns, sides and units.
    readings: list[str] = field(default_factory=list)
    # Figures in the desk that no data supports.
    defaults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    assets_left_out: dict[str, str] = field(default_factory=dict)
    rows_left_out: list[RowsLeftOut] = field(default_factory=list)

    def leave_out(self, file: str, reason: str, rows: Ints, scope: str = "everything") -> None:
        if len(rows):
            self.rows_left_out.append(RowsLeftOut(file, reason, np.unique(rows), scope))


def listing(names: Sequence[str], most: int = 8) -> str:
    """`A, B and 3 more`."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
