"""Taking the ripples out of a value.

Where positions are only a few trades, the value of a desk with listed sizes ripples: part of a lot
can never be closed, and each limit puts steps in it. Real sizes are not so regular, and a quote for
an unlisted size across a ripple can cross the other side's. An average over about one lot removes
the ripples, and leaves a cubic's slopes almost as they are.
"""

import numpy as np
from scipy import ndimage

from rfq_solver.grid.problem import FactorProblem
from rfq_solver.kernels.layout import Tables

_DEVIATION_IN_LOTS = 0.4
# An asset's lot is the least size that has this share of its largest volume.
_MATERIAL = 0.05


def smoothed(problem: FactorProblem, tables: Tables) -> Tables:
    kinds, volumes, header = problem.kinds, problem.volumes, tables.header[0]
    largest, lots = np.zeros(len(tables.assets)), np.full(len(tables.assets), np.inf)
    np.maximum.at(largest, kinds["asset"], volumes)
    material = kinds[volumes >= _MATERIAL * largest[kinds["asset"]]]
    np.minimum.at(lots, material["asset"], np.abs(material["change"]))
    traded = np.isfinite(lots)
    cells = np.abs(tables.assets["step"][traded] * lots[traded, None]).max(axis=0)
    shape = np.array(tables.values.shape[1:])
    deviations = np.minimum(_DEVIATION_IN_LOTS * cells, shape / 8)
    nodes = np.moveaxis(np.indices(shape.tolist()), 0, -1) - shape // 2
    inside = ((nodes @ header["domain"]) * nodes).sum(axis=-1) <= 1 + 1e-9
    inside &= (np.abs(nodes) * header["inverse_box"] <= 1).all(axis=-1)
    # Far from the region the weights are a tail's, but still those of the nearest nodes.
    weights = ndimage.gaussian_filter(inside * 1.0, deviations, mode="constant", truncate=8)
    sums = ndimage.gaussian_filter(
        tables.values * inside, [0, *deviations], mode="constant", truncate=8
    )
    return tables._replace(values=np.where(weights > 0, sums / weights, tables.values))
