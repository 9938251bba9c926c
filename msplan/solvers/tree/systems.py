"""The arrays that the kernels share, and the copies between a block's nodes and its lanes."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel
from msplan.solvers.simd import LANES, aligned, entry, load, padded, set_entry, store
from msplan.solvers.tree.batched import TILE, tiled
from msplan.solvers.tree.dense import LARGE
from msplan.solvers.tree.iterate import GROUP, FlowState

TINY = 1e-100
FLOOR = 0.1  # the least share of a flow, a reduced cost or a slack that one step leaves
PRICE, PREDICTED, CORRECTED, NEXT = np.arange(4)  # the layers of Scratch.duals


class Step(NamedTuple):
    aim: float = 0.0  # the complementarity aimed at
    second: float = 0.0  # how much of the predictor's second-order term the corrector takes
    primal: float = 0.0
    dual: float = 0.0


class NodeSystems(NamedTuple):
    """Each node's Newton system in the duals of its coupling rows, once its flows are eliminated."""

    dual: Floats  # (slots, rows) u, at which the flows stand
    next_dual: Floats  # (slots, rows) after the pending step
    d_dual: Floats  # (2, slots, rows) the predictor's and the corrector's
    slack_over_dual: Floats  # (slots, rows)
    inverse: Floats  # (blocks, entries, LANES) the upper triangle of M^-1, packed by rows
    # The usage after a full step with the duals held: the predictor's, and what each unit of aim and of second adds.
    usage: Floats  # (3, slots, rows)
    report: Floats  # (4, slots) sums and ratios, named by the kernel that writes them
    occupied: Ints  # (blocks,) how many of its slots are nodes


class Scratch(NamedTuple):
    duals: Floats  # (4, rows, LANES) the coupling rows' duals or directions, with the weight last
    usage: Floats  # (2, rows, LANES)
    arcs: Floats  # (GROUP, most arcs of a customer, LANES)
    schur: Floats  # (rows, rows, LANES) M
    tile: Floats
    lower: Floats  # for inverting small systems, all lanes at once
    matrix: Floats  # for inverting large ones, a lane at a time
    reach: Ints
    pivots: Floats


def make_scratch(rows: int, degree: int) -> Scratch:
    side, twice = tiled(rows), padded(2 * rows)
    small, large = (side, 0) if rows < LARGE else (0, twice)
    return Scratch(
        aligned(4, rows, LANES), aligned(2, rows, LANES), aligned(GROUP, tiled(degree), LANES),
        aligned(side, side, LANES), aligned(TILE, TILE, LANES), aligned(small, small, LANES), aligned(large, large),
        np.zeros(rows, np.int64), aligned(twice),
    )  # fmt: skip


@kernel
def to_lanes(state: FlowState, duals: Floats, level: float, lanes: Floats, layer: int, b: int) -> None:
    """Copy a block's duals, with the weight in place of the ceiling's: `level` is 1 for duals and 0 for directions."""
    last = duals.shape[1] - 1
    for lane in range(LANES):
        for i in range(last + 1):
            set_entry(lanes, (layer, i, lane), entry(duals, (b * LANES + lane, i)))
    weight = load(state.on_service, (b, 0)) * level + load(state.has_ceiling, (b, 0)) * load(lanes, (layer, last, 0))
    store(lanes, (layer, last, 0), weight)


@kernel
def from_lanes(state: FlowState, lanes: Floats, layer: int, usage: Floats, b: int) -> None:
    """Copy a block's usage back. The cost of service uses a ceiling only where there is one."""
    last = usage.shape[1] - 1
    store(lanes, (layer, last, 0), load(lanes, (layer, last, 0)) * load(state.has_ceiling, (b, 0)))
    for lane in range(LANES):
        for i in range(last + 1):
            set_entry(usage, (b * LANES + lane, i), entry(lanes, (layer, i, lane)))
