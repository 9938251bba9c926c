"""The arrays that the kernels share, and the copies between a block's slots and its lanes."""

from typing import Annotated, NamedTuple

import numpy as np

from msplan.engines.tree.batched import TILE, tiled
from msplan.engines.tree.dense import LARGE
from msplan.engines.tree.iterate import GROUP, FlowState
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import routine
from msplan.solvers.simd import LANES, aligned, entry, load, padded, set_entry, store

TINY = 1e-100
FLOOR = 0.1  # the least share of a flow, a reduced cost or a slack that one step leaves
PRICE, PREDICTED, CORRECTED, NEXT = np.arange(4)  # the layers of Scratch.duals
Block = Annotated[int, "blocks"]


class Step(NamedTuple):
    aim: float = 0.0  # the complementarity aimed at
    second: float = 0.0  # how much of the predictor's second-order term the corrector takes
    primal: float = 0.0
    dual: float = 0.0


class NodeSystems(NamedTuple):
    """Each slot's Newton system in the duals of its coupling rows, once its flows are eliminated."""

    dual: Annotated[Floats, "blocks * LANES, rows"]  # u, at which the flows stand
    next_dual: Annotated[Floats, "blocks * LANES, rows"]  # after the pending step
    d_dual: Annotated[Floats, "2, blocks * LANES, rows"]  # the predictor's and the corrector's
    slack_over_dual: Annotated[Floats, "blocks * LANES, rows"]
    inverse: Annotated[Floats, "blocks, rows * (rows + 1) // 2, LANES"]  # the upper triangle of M^-1, packed by rows
    # The usage after a full step with the duals held: the predictor's, and what each unit of aim and of second adds.
    usage: Annotated[Floats, "3, blocks * LANES, rows"]
    report: Annotated[Floats, "4, blocks * LANES"]  # sums and ratios, named by the kernel that writes them
    occupied: Annotated[Ints, "blocks"]  # how many of its lanes are slots


class Scratch(NamedTuple):
    duals: Annotated[Floats, "4, sources, LANES"]  # the suppliers' prices or their directions, with the weight last
    usage: Annotated[Floats, "2, sources, LANES"]
    by_row: Annotated[Floats, "2, rows, LANES"]
    arcs: Annotated[Floats, "_, _, LANES"]  # for each member of a group and each of its arcs
    laplacian: Annotated[Floats, "_width, _width, LANES"]  # M among the sources; without links it is `schur` itself
    schur: Annotated[Floats, "_side, _side, LANES"]  # M
    difference: Annotated[Floats, "rows"]  # of two columns of A; 0 between uses
    tile: Annotated[Floats, "4, 4, LANES"]
    lower: Annotated[Floats, "{0, _side}, {0, _side}, LANES"]  # for inverting small systems, all lanes at once
    matrix: Annotated[
        Floats, "{0, padded(2 * rows)}, {0, padded(2 * rows)}"
    ]  # for inverting large ones, a lane at a time
    reach: Annotated[Ints, "rows"]
    pivots: Annotated[Floats, "padded(2 * rows)"]


def make_scratch(rows: int, sources: int, mixed: bool, degree: int) -> Scratch:
    side, twice = tiled(rows), padded(2 * rows)
    small, large = (side, 0) if rows < LARGE else (0, twice)
    schur = aligned(side, side, LANES)
    return Scratch(
        aligned(4, sources, LANES), aligned(2, sources, LANES), aligned(2, rows, LANES),
        aligned(GROUP, tiled(degree), LANES), aligned(sources, sources, LANES) if mixed else schur, schur,
        np.zeros(rows), aligned(TILE, TILE, LANES), aligned(small, small, LANES), aligned(large, large),
        np.zeros(rows, np.int64), aligned(twice),
    )  # fmt: skip


@routine
def to_lanes(state: FlowState, duals: Floats, level: float, lanes: Floats, layer: int, b: int) -> None:
    """Copy a block's duals, with the weight in place of the ceiling's: `level` is 1 for duals and 0 for directions."""
    last, mix = lanes.shape[1] - 1, state.mix
    for lane in range(LANES):
        for i in range(last + 1 if len(mix.first) == 0 else 0):
            set_entry(lanes, (layer, i, lane), entry(duals, (b * LANES + lane, i)))
        for i in range(len(mix.first) - 1):
            lanes[layer, i, lane] = 0.0
            for e in range(mix.first[i], mix.first[i + 1]):
                lanes[layer, i, lane] += mix.value[e] * duals[b * LANES + lane, mix.row[e]]
    weight = load(state.on_service, (b, 0)) * level + load(state.has_ceiling, (b, 0)) * load(lanes, (layer, last, 0))
    store(lanes, (layer, last, 0), weight)


@routine
def from_lanes(state: FlowState, lanes: Floats, layer: int, usage: Floats, b: int) -> None:
    """Copy a block's usage back. The cost of service uses a ceiling only where there is one."""
    last, mix = lanes.shape[1] - 1, state.mix
    store(lanes, (layer, last, 0), load(lanes, (layer, last, 0)) * load(state.has_ceiling, (b, 0)))
    for lane in range(LANES):
        for i in range(usage.shape[1]):
            set_entry(usage, (b * LANES + lane, i), entry(lanes, (layer, i, lane)) if len(mix.first) == 0 else 0.0)
        for i in range(len(mix.first) - 1):
            for e in range(mix.first[i], mix.first[i + 1]):
                usage[b * LANES + lane, mix.row[e]] += mix.value[e] * lanes[layer, i, lane]
