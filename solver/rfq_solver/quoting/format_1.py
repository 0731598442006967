"""The records of a model of format 1, and what they are in today's layout."""

from typing import Any

import numpy as np

from rfq_solver.arrays import Records
from rfq_solver.kernels import layout


def _as_it_was(today: np.dtype[Any], fields: int) -> np.dtype[Any]:
    """Later fields were added at the end, and one wall served both policies."""
    single = ("wall_weight", "wall_position", "wall_precision", "diffusivity")
    names = (today.names or ())[:fields]
    return np.dtype([(name, "<f8" if name in single else today[name]) for name in names])


RECORDS = {
    "header": _as_it_was(layout.HEADER, 16),
    "assets": _as_it_was(layout.ASSET, 14),
    "curves": _as_it_was(layout.CURVE, 8),
    "requests": _as_it_was(layout.REQUEST, 7),
}


def upgraded(stored: Records, today: np.dtype[Any]) -> Records:
    records = np.zeros(stored.shape, today)
    for name in stored.dtype.names:
        records[name].T[...] = stored[name].T
    if today == layout.HEADER:
        records["grid_weight"] = 1
    return records
