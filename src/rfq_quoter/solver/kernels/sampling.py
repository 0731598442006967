"""Random RFQs. Each path has a stream of its own, so results never depend on threads."""

import math

import numpy as np

from rfq_quoter.solver.arrays import Floats, Ints, Records
from rfq_quoter.solver.kernels.jit import inline, kernel

# SplitMix64 (Steele, Lea and Flood, 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)


@inline
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@inline
def stream_of(seed: np.uint64, path: int) -> np.uint64:
    return _mix(_mix(seed + _INCREMENT) + np.uint64(path) * _INCREMENT)


@inline
def next_rfq(requests: Records, stream: np.uint64) -> tuple[np.uint64, float, int, float]:
    """The stream's new state, a unit exponential wait, the kind of RFQ, and its uniform."""
    timing = _mix(stream + _INCREMENT)
    stream = stream + _INCREMENT + _INCREMENT
    bits = _mix(stream)
    wait = -math.log((np.int64(timing >> np.uint64(11)) + 0.5) * 2.0**-53)
    scaled = (bits >> _HALF) * np.uint64(len(requests))
    column = scaled >> _HALF
    entry = requests[column]
    alias = entry["alias"]
    kind = np.int64(column) if np.int64(scaled & _LOW_HALF) * 2.0**-32 < entry["keep"] else alias
    return stream, wait, int(kind), float((np.int64(bits & _LOW_HALF) + 0.5) * 2.0**-32)


@kernel
def build_alias(requests: Records, total_rate: float, waiting: Ints) -> None:
    """Vose's method. `waiting` holds the underfull kinds from its start, the rest from its end."""
    count = len(requests)
    small, large = 0, count
    for kind in range(count):
        requests[kind]["keep"] = requests[kind]["rate"] * count / total_rate
        requests[kind]["alias"] = kind
        if requests[kind]["keep"] < 1:
            waiting[small] = kind
            small += 1
        else:
            large -= 1
            waiting[large] = kind
    while small > 0 and large < count:
        taker, giver = requests[waiting[small - 1]], waiting[large]
        taker["alias"] = giver
        requests[giver]["keep"] -= 1 - taker["keep"]
        if requests[giver]["keep"] < 1:
            waiting[small - 1] = giver
            large += 1
        else:
            small -= 1


@kernel
def draw_flow(requests: Records, total_rate: float, stream_seed: np.uint64, out: Floats) -> None:
    """Rows of day, kind and uniform: the RFQs of a simulation's first path."""
    stream = stream_of(stream_seed, 0)
    day = 0.0
    for row in range(len(out)):
        stream, wait, kind, uniform = next_rfq(requests, stream)
        day += wait / total_rate
        out[row, 0], out[row, 1], out[row, 2] = day, kind, uniform
