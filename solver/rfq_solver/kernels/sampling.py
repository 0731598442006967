"""Random RFQs. Each path has a stream of its own, so results never depend on threads."""

import math

import numpy as np

from rfq_solver.arrays import Floats, Ints, Records
from rfq_solver.kernels.jit import (
    bits_float,
    float_bits,
    inline,
    kernel,
    stack_floats,
    unsigned,
)

# SplitMix64 (Steele, Lea and Flood, 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_LOG_TWO = math.log(2)
BLOCK = 64
BLOCK_FLOATS = 3 * BLOCK


@inline
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@inline
def stream_of(seed: np.uint64, path: int) -> np.uint64:
    return _mix(_mix(seed + _INCREMENT) + np.uint64(path) * _INCREMENT)


@inline
def _log(x: float) -> float:
    """To 1e-13, in arithmetic that vectorises, as the C library's does not."""
    exponent = (float_bits(x) - _BITS_OF_ROOT_HALF) >> 52
    near_one = bits_float(float_bits(x) - (exponent << 52))
    ratio = (near_one - 1) / (near_one + 1)
    s = ratio * ratio
    series = 1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15)))
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * series)))
    return float(2 * ratio * series + exponent * _LOG_TWO)


@inline
def _draw_block(requests: Records, stream: np.uint64, first: int, block: Floats) -> None:
    for lane in range(BLOCK):
        state = stream + np.uint64(2 * (first + lane)) * _INCREMENT
        block[lane] = -_log((np.int64(_mix(state) >> np.uint64(11)) + 0.5) * 2.0**-53)
        bits = _mix(state + _INCREMENT)
        block[BLOCK + lane] = np.int64(bits >> _HALF) * (len(requests) * 2.0**-32)
        block[2 * BLOCK + lane] = (np.int64(bits & _LOW_HALF) + 0.5) * 2.0**-32
    for lane in range(BLOCK):
        column = int(block[BLOCK + lane])
        entry = requests[np.uint64(column)]
        # Arithmetic, not a branch, which would be mispredicted half of the time.
        swap = block[BLOCK + lane] - column >= entry["keep"]
        block[BLOCK + lane] = bits_float(column + swap * (entry["alias"] - column))


@inline
def rfq_number(
    requests: Records, stream: np.uint64, number: int, block: Floats
) -> tuple[float, int, float]:
    """A unit exponential wait, the kind of RFQ, and its client's uniform.

    Ask for 0, 1, 2, ... in turn, with the same `block` of BLOCK_FLOATS numbers as scratch.
    """
    lane = number & (BLOCK - 1)
    if lane == 0:
        _draw_block(requests, stream, number, block)
    return block[lane], unsigned(float_bits(block[BLOCK + lane])), block[2 * BLOCK + lane]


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
    day, block = 0.0, stack_floats(BLOCK_FLOATS)
    for row in range(len(out)):
        wait, kind, uniform = rfq_number(requests, stream, row, block)
        day += wait / total_rate
        out[row, 0], out[row, 1], out[row, 2] = day, kind, uniform
