"""The sum of Hamiltonians at every node, and its Jacobian.

Nodes come in tiles of TILE. A jump reads the same few offsets ("slots") with the same weights at
every node, so a tile gathers each slot once, and the loops over its nodes vectorise.

`fields` holds u at every node, then u's second difference along each axis, then one zero.
The first `value_slots` slots read u itself, always as a difference from the node's own value.
"""

import numpy as np

from rfq_solver.arrays import Flags, Floats, Ints, Records
from rfq_solver.kernels.jit import bits_float, float_bits, inline, kernel, stack_floats
from rfq_solver.kernels.spline import HAMILTONIAN, REACH, clamp, cubic_at, locate

TILE = 64
# Rows of a tile's geometry, after the three coordinates.
ROOM, INWARD, LIMIT_WIDTH = 3, 4, 5
GEOMETRY_ROWS = 6

JUMP = np.dtype(
    [
        ("move", "f8", (3,)),
        ("size", "f8"),
        ("rate", "f8"),
        ("shape", "i8"),
        ("location", "f8"),
        ("width", "f8"),
        ("floor_cost", "f8"),
        # The jump adds risk_slope·point + risk_step to the risk.
        ("risk_slope", "f8", (3,)),
        ("risk_step", "f8"),
        # The position limit that it may cross, in cells along `axis`.
        ("axis", "i8"),
        ("bound", "f8"),
        ("bound_width", "f8"),
        ("blur", "f8"),
    ]
)


@kernel
def fill_stand_ins(active: Flags, numbers: Ints) -> None:
    """Give each inactive node the number of the first active one on its way to the centre."""
    half0, half1, half2 = active.shape[0] >> 1, active.shape[1] >> 1, active.shape[2] >> 1
    for i, j, k in np.ndindex(active.shape):
        a, b, c = i - half0, j - half1, k - half2
        furthest = max(abs(a), abs(b), abs(c))
        for left in range(furthest, -1, -1):
            scale = left / max(furthest, 1)
            near = (half0 + round(a * scale), half1 + round(b * scale), half2 + round(c * scale))
            if active[near]:
                numbers[i, j, k] = numbers[near]
                break


@kernel
def index_slots(
    nodes: Ints,
    stand_ins: Ints,
    inside: Flags,
    slots: Ints,
    zero: int,
    first_tile: int,
    index: Ints,
) -> None:
    """Where each slot of each node is in `fields`. A slot is a field and three offsets."""
    rows, columns, layers = stand_ins.shape
    count = len(nodes)
    for tile in range(len(index)):
        for slot in range(len(slots)):
            field = slots[slot, 0]
            is_short = max(abs(slots[slot, 1]), abs(slots[slot, 2]), abs(slots[slot, 3])) <= 1
            for lane in range(TILE):
                node = min((first_tile + tile) * TILE + lane, count - 1)
                i = min(max(nodes[node, 0] + slots[slot, 1] + (rows >> 1), 0), rows - 1)
                j = min(max(nodes[node, 1] + slots[slot, 2] + (columns >> 1), 0), columns - 1)
                k = min(max(nodes[node, 2] + slots[slot, 3] + (layers >> 1), 0), layers - 1)
                target = stand_ins[i, j, k]
                # A stand-in may be further off than a short jump goes, and would be a short cut.
                off = nodes[target, 0] + (rows >> 1) != i or nodes[target, 1] + (columns >> 1) != j
                if is_short and (off or nodes[target, 2] + (layers >> 1) != k):
                    target = node
                if field > 0:
                    # The shell lacks outer neighbours, so it has no second differences.
                    target = field * count + target if inside[target] else zero
                index[tile, slot, lane] = target


@kernel
def fill_fields(values: Floats, neighbours: Ints, order: float, fields: Floats) -> None:
    """`order` is 1 for cubic interpolation, and 0 for the monotone, linear one."""
    count = len(values)
    for node in range(count):
        fields[node] = values[node]
    for axis in range(len(neighbours)):
        second = fields[(axis + 1) * count :]
        for node in range(count):
            around = values[neighbours[axis, node, 0]] + values[neighbours[axis, node, 1]]
            second[node] = order * (around - 2 * values[node])


@inline
def _weigh_limits(jump: Records, geometry: Floats, share: Floats) -> None:
    """The share of each node's cell from which the jump is allowed."""
    slope0, slope1, slope2 = jump["risk_slope"][0], jump["risk_slope"][1], jump["risk_slope"][2]
    risk_step, blur, bound = jump["risk_step"], jump["blur"], jump["bound"]
    for lane in range(TILE):
        added = risk_step + slope0 * geometry[0, lane] + slope1 * geometry[1, lane]
        added += slope2 * geometry[2, lane]
        width = max(geometry[LIMIT_WIDTH, lane], blur * abs(added + risk_step))
        partly = clamp(0.5 + (geometry[ROOM, lane] - added) / width, 0.0, 1.0)
        share[lane] = 1.0 if added <= geometry[INWARD, lane] else partly
    if bound < np.inf:
        along, move = geometry[jump["axis"]], jump["move"][jump["axis"]]
        per_width = 1 / jump["bound_width"]
        for lane in range(TILE):
            after = abs(along[lane] + move)
            partly = clamp(0.5 + (bound - after) * per_width, 0.0, 1.0)
            share[lane] *= 1.0 if after <= abs(along[lane]) + 1e-9 else partly


@kernel
def sum_hamiltonians(
    jumps: Records,
    tap_slots: Ints,
    tap_weights: Floats,
    splines: Floats,
    quadratic: Floats,
    value_slots: int,
    fields: Floats,
    first_tile: int,
    geometry: Floats,
    index: Ints,
    scratch: Floats,
    totals: Floats,
    jacobian: Floats,
) -> None:
    """For the tiles given. `jacobian` is left alone if it is empty. Slot 0 is the node itself."""
    slots = index.shape[1]
    gathered, derivative = scratch[:slots], scratch[slots : 2 * slots]
    # Not on the stack, on purpose: LLVM then leaves the table look-ups scalar, and four scalar
    # loads from one cache line beat four vector gathers.
    values, slopes = scratch[2 * slots], scratch[2 * slots + 1]
    segments, offsets = stack_floats(TILE), stack_floats(TILE)
    cost, share = stack_floats(TILE), stack_floats(TILE)
    trading, total = stack_floats(TILE), stack_floats(TILE)
    for tile in range(len(index)):
        place = geometry[tile]
        for slot in range(index.shape[1]):
            for lane in range(TILE):
                own = fields[index[tile, 0, lane]] if slot < value_slots else 0.0
                gathered[slot, lane] = fields[index[tile, slot, lane]] - own
                derivative[slot, lane] = 0.0
        for lane in range(TILE):
            total[lane] = 0.0
        for number in range(len(jumps)):
            jump = jumps[number]
            move = jump["move"]
            pull0 = (
                quadratic[0, 0] * move[0] + quadratic[0, 1] * move[1] + quadratic[0, 2] * move[2]
            )
            pull1 = (
                quadratic[1, 0] * move[0] + quadratic[1, 1] * move[1] + quadratic[1, 2] * move[2]
            )
            pull2 = (
                quadratic[2, 0] * move[0] + quadratic[2, 1] * move[1] + quadratic[2, 2] * move[2]
            )
            flat = pull0 * move[0] + pull1 * move[1] + pull2 * move[2]
            for lane in range(TILE):
                skew = pull0 * place[0, lane] + pull1 * place[1, lane] + pull2 * place[2, lane]
                cost[lane] = flat + 2 * skew
            for tap in range(0, tap_slots.shape[1], 2):
                first, second = (
                    gathered[tap_slots[number, tap]],
                    gathered[tap_slots[number, tap + 1]],
                )
                first_weight, second_weight = tap_weights[number, tap], tap_weights[number, tap + 1]
                for lane in range(TILE):
                    cost[lane] -= first_weight * first[lane] + second_weight * second[lane]
            _weigh_limits(jump, place, share)
            stake, rate, shape = jump["size"] * jump["width"], jump["rate"], jump["shape"]
            per_stake, centre, floor = (
                1 / stake,
                jump["location"] / jump["width"],
                jump["floor_cost"],
            )
            for lane in range(TILE):
                x = cost[lane] * per_stake - centre
                segment, offset = locate(clamp(x, floor, REACH))
                segments[lane], offsets[lane] = bits_float(segment), offset
                cost[lane] = min(x - floor, 0.0)
            table = splines[shape, HAMILTONIAN]
            for lane in range(TILE):
                values[lane], slopes[lane] = cubic_at(
                    table, float_bits(segments[lane]), offsets[lane]
                )
            for lane in range(TILE):
                total[lane] += (
                    rate * share[lane] * stake * (values[lane] + slopes[lane] * cost[lane])
                )
                trading[lane] = rate * share[lane] * max(-slopes[lane], 0.0)
            if len(jacobian):
                for tap in range(tap_slots.shape[1]):
                    row, weight = derivative[tap_slots[number, tap]], tap_weights[number, tap]
                    for lane in range(TILE):
                        row[lane] += weight * trading[lane]
        for lane in range(TILE):
            totals[(first_tile + tile) * TILE + lane] = total[lane]
        if len(jacobian):
            for slot in range(index.shape[1]):
                for lane in range(TILE):
                    jacobian[tile, slot, lane] = derivative[slot, lane] if slot else 0.0


@kernel
def apply_jacobian(
    value_slots: int, fields: Floats, first_tile: int, index: Ints, jacobian: Floats, out: Floats
) -> None:
    own, total = stack_floats(TILE), stack_floats(TILE)
    for tile in range(len(index)):
        for lane in range(TILE):
            own[lane] = fields[index[tile, 0, lane]]
            total[lane] = 0.0
        for slot in range(1, value_slots):
            targets, weights = index[tile, slot], jacobian[tile, slot]
            for lane in range(TILE):
                total[lane] += weights[lane] * (fields[targets[lane]] - own[lane])
        for slot in range(value_slots, index.shape[1]):
            targets, weights = index[tile, slot], jacobian[tile, slot]
            for lane in range(TILE):
                total[lane] += weights[lane] * fields[targets[lane]]
        for lane in range(TILE):
            out[(first_tile + tile) * TILE + lane] = total[lane]


@kernel
def mark_connected(
    value_slots: int, index: Ints, jacobian: Floats, order: Ints, reached: Flags
) -> None:
    """Spread `reached` to every node with a way of trading into it. `order` runs outward."""
    growing = True
    while growing:
        growing = False
        for node in order:
            tile, lane = node // TILE, node % TILE
            slot = 1
            while slot < value_slots and not reached[node]:
                if jacobian[tile, slot, lane] > 0 and reached[index[tile, slot, lane]]:
                    reached[node] = growing = True
                slot += 1
