"""Work, counted from what the engines do and never from the clock, so that a solve repeats exactly.

A tick is about a nanosecond of one core of the benchmark's machine, and a unit about a second of a whole solve: work
that several threads or ranks share counts once. The prices below are fitted to timings. Wrong ones cost only
speed, because engines that take turns would then wait for each other.
"""

import math
from collections import deque
from typing import Any

from msplan.model.program import Program
from msplan.model.service import Service
from msplan.workers import Workers

UNIT = 10**9  # ticks
STAGE = 6_000  # one of NumPy's calls on the nodes of a stage; these dominate on trees of very many stages

# The bound by site: a step's Python, each value that it moves, and the kernel's counts in the order of its arrays.
SITE_STEP, SITE_VALUE, SITE_COUNTS = 300_000, 22.0, (38.0, 2.5, 2.0, 8.0, 5.0)
SEPARATION, SEPARATION_ENTRY, SEPARATION_SCAN = 3_000_000, 50.0, 6.0
# Annealing: a batch's Python, a move, and the kernel's counts of arcs, writes to the journal and blended nodes.
BATCH, MOVE, MOVE_COUNTS = 350_000, 200.0, (7.0, 80.0, 10.0)
BOX_ROUND, BOX_ENTRY = 1_000_000, 30.0  # a round within a box, and each of its nodes' moves
# HiGHS calls back after some tens of simplex iterations, between the rounds of cuts at the root, and twice a node.
# Each is a fixed part and one for each entry of the matrix.
SIMPLEX_CALL, ROOT_CALL, NODE_CALL = (300_000, 140.0), (4_000_000, 5_000.0), (800_000, 200.0)
ROOT_PAIR = 2_500
PRESOLVED, PROGRAM_ITERATION = 0.25, 20_000  # a restricted program's calls cost that share, beside its iterations
LOCATION_NODE, LOCATION_ENTRY = 100_000, 2.5  # a node's Python, and each entry that its kernel counts
STAGE_SOLVE = 200_000  # one small linear program of SDDiP, without its iterations
HEDGED_VARIABLE = 30_000  # mpi-sppy's and Pyomo's work on one bundle's variable, in one round


class Halted(Exception):
    """The solve is over, and the engine that gets this must end."""


class Meter:
    """Counts work for nobody. A solve's limits and an engine's seat are the meters that count."""

    def spend(self, ticks: float) -> None:
        """A seat pauses here between its turns, or raises Halted."""

    def allows(self, ticks: float) -> bool:
        """Spend, and tell whether the work may go on."""
        try:
            self.spend(ticks)
        except Halted:
            return False
        return True

    def overdue(self) -> bool:
        """Whether even a plan that is being served must be given up."""
        return False


UNMETERED = Meter()


def lanes(workers: Workers) -> int:
    """The threads of all ranks."""
    return workers.threads * workers.ranks


def transport_ticks(service: Service) -> float:
    """One slot's network simplex, whose pivots grow with the customers and scan a share of the arcs each."""
    arcs, ends = len(service.supplier), service.facilities + len(service.mandatory)
    return 35_000 + ends * (700 + 20 * arcs**0.5 + 0.2 * ends)


def serving_ticks(service: Service) -> float:
    """About what all nodes take, which is more where links call for a general solver."""
    return service.slots * transport_ticks(service) * (8 if len(service.links) else 1)


def planning_ticks(service: Service) -> float:
    """Checking and costing one plan, or rounding one stock."""
    return 700_000 + 35 * STAGE * service.stages + 40 * (service.demand.size + service.size.size)


def pricing_ticks(service: Service, workers: Workers) -> float:
    """The bound that a set of prices proves."""
    shared = 10 * service.slots * len(service.supplier) / lanes(workers)
    return 1_600_000 + 70 * STAGE * service.stages + 300 * service.size.size + shared


def interior_ticks(program: Program, workers: Workers) -> float:
    """One iteration of the tree solver on this rank."""
    service, width = program.service, len(program) / len(program.tree)
    rows, width = service.facilities + len(service.links), width + (service.periods - 1)
    node = service.periods * (2_000 + 10 * len(service.supplier) + 0.13 * rows**3) + 20 * width**2
    return 750_000 + 15 * STAGE * program.tree.stages + node * (len(program.tree) + 8) / workers.threads


def simplex_ticks(flows: int) -> float:
    """About what HiGHS needs for a whole relaxation."""
    return UNIT * (flows / 30_000) ** 1.5


def pyomo_ticks(flows: int, hedged: int) -> float:
    """One solve of a bundle through Pyomo, which does not say what its solver did."""
    return 5_000_000 + 20_000 * flows + 200_000 * hedged + simplex_ticks(flows) / 4


def matrix_ticks(flows: int) -> float:
    """Writing out the extensive form and loading it."""
    return 5_000_000 + 2_000 * flows


def cover_ticks(sets: int, facilities: int, customers: int) -> float:
    """Looking for flow covers in one slot, among so many sets of facilities."""
    return 1_500_000 + sets * (35 * facilities + 10 * customers) + facilities * customers * (10 + 0.05 * sets)


def call_ticks(highs: Any, price: tuple[float, float]) -> float:
    return price[0] + price[1] * highs.getNumNz()


class BranchingCalls:
    """Prices the step that follows each call of branch and bound. A rising bound at the root means cuts."""

    def __init__(self, highs: Any, pairs: int = 0) -> None:
        """`pairs` are the whole variables times the facilities, by which the rounds of cuts slow on wide networks."""
        self.first = call_ticks(highs, ROOT_CALL) * (0.8 + highs.getNumNz() / 200_000)  # grows faster than the matrix
        self.first += ROOT_PAIR * pairs
        self._node, self._bounds = call_ticks(highs, NODE_CALL), deque([math.nan] * 3, 3)

    def __call__(self, event: Any) -> float:
        self._bounds.append(event.data_out.mip_dual_bound)
        return self._node if event.data_out.mip_node_count or self._bounds[0] == self._bounds[-1] else self.first


def meter_highs(highs: Any, meter: Meter) -> None:
    """Have HiGHS report its work as it goes, and stop once the meter allows no more."""
    simplex = call_ticks(highs, SIMPLEX_CALL)
    for callback, ticks in (
        (highs.cbSimplexInterrupt, lambda event: simplex),
        (highs.cbIpmInterrupt, lambda event: simplex),
        (highs.cbMipInterrupt, BranchingCalls(highs)),
    ):
        callback.clear()
        callback.subscribe(lambda event, ticks=ticks: meter.allows(ticks(event)) or event.interrupt())
