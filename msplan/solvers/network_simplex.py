"""POT's network simplex, with its status checked and its flows refined to any range of costs."""

import sys
import threading
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import SolverError

OPTIMAL = 1
MOST_PIVOTS = 10**9
RESOLUTION = 4e-15  # of the dearest edge, for each source and sink: savings that the simplex may overlook
PRECISION = 1e-7  # of the cheapest edge that costs anything: savings that do not matter
MOST_ROUNDS = 100  # of refinement; each gains five digits or more
ALIAS = "_msplan_pot"
_loading = threading.Lock()


class Shipment(NamedTuple):
    """The edges that carry flow, and the simplex's duals."""

    source: Ints
    sink: Ints
    amount: Floats
    source_duals: Floats
    sink_duals: Floats


class Network:
    """Edges from sources to sinks at costs of 0 or more, for many problems that differ in their masses.

    The simplex overlooks savings below a share of the dearest edge, so its flows are refined where far cheaper edges
    could tell the difference.
    """

    def __init__(self, source: Ints, sink: Ints, cost: Floats, shape: tuple[int, int]) -> None:
        self._source, self._sink = source.astype(np.int64), sink.astype(np.int64)
        self._cost, self._ends = np.ascontiguousarray(cost), sum(shape)
        self._negligible = PRECISION * cost[cost > 0].min(initial=np.inf)
        self._is_coarse = bool(RESOLUTION * self._ends * cost.max(initial=0) > self._negligible)
        self._matrix = None
        if len(cost) == shape[0] * shape[1]:  # the routine for complete networks is a third quicker
            self._matrix = np.zeros(shape)
            self._matrix[source, sink] = cost

    def solve(self, supply: Floats, demand: Floats) -> tuple[Shipment, bool]:
        """Least-cost flows between balanced masses of about 1, and whether refining has spoiled their duals."""
        if self._matrix is None:
            first = _solve_sparse(supply, demand, self._source, self._sink, self._cost)
        else:
            first = _solve_complete(supply, demand, self._matrix)
        refined = self._refine(first, supply, demand) if self._is_coarse else first
        return refined, refined is not first

    @cached_property
    def _sorted_edges(self) -> tuple[Ints, Ints, Floats, Ints]:
        """The sources, sinks and costs, and a rising key by which to find an edge."""
        keys = self._sink * self._ends + self._source
        order = np.argsort(keys)
        return self._source[order], self._sink[order], self._cost[order], keys[order]

    def _refine(self, found: Shipment, supply: Floats, demand: Floats) -> Shipment:
        """Solve again on the reduced costs, until the duals prove the flows, as in Tardos's cost scaling.

        Reduced costs have the same best flows. If the duals err by at most e on any edge, then no best flow uses an
        edge whose reduced cost passes e for each end of the network. So each round's costs span far less.
        """
        source, sink, cost, keys = self._sorted_edges
        negligible = self._negligible
        for _ in range(MOST_ROUNDS):
            reduced = cost - _dual_sums(found, supply, demand, source, sink)
            used = np.searchsorted(keys, found.sink * self._ends + found.source)
            error = max(-reduced.min(), reduced[used].max())
            if error <= negligible:
                return found
            kept = reduced <= 2 * self._ends * error
            source, sink, keys = source[kept], sink[kept], keys[kept]
            cost = reduced[kept] / error + 1  # all flows have the same total, so the 1 favours none
            negligible /= error
            found = _solve_sparse(supply, demand, source, sink, cost)
        raise SolverError("the network simplex could not settle on least-cost flows.")


def _dual_sums(found: Shipment, supply: Floats, demand: Floats, source: Ints, sink: Ints) -> Floats:
    """For each edge, or -inf where an end has no mass.

    The duals are rounded so that they add up exactly. A reduced cost then errs only in its own last digit.
    """
    step = 2 * np.spacing(max(abs(found.source_duals).max(), abs(found.sink_duals).max(), 1.0))
    at_source = np.where(supply > 0, np.round(found.source_duals / step) * step, -np.inf)
    at_sink = np.where(demand > 0, np.round(found.sink_duals / step) * step, -np.inf)
    return at_source[source] + at_sink[sink]


def _solve_sparse(supply: Floats, demand: Floats, source: Ints, sink: Ints, cost: Floats) -> Shipment:
    edges = source.view(np.uint64), sink.view(np.uint64), cost
    sources, sinks, amount, _, *duals, status = _extension().emd_c_sparse(supply, demand, *edges, MOST_PIVOTS)
    _check(status)
    return Shipment(sources.view(np.int64), sinks.view(np.int64), amount, *duals)


def _solve_complete(supply: Floats, demand: Floats, cost: Floats) -> Shipment:
    flows, _, *duals, status = _extension().emd_c(supply, demand, cost, MOST_PIVOTS, 1)
    _check(status)
    used = (flows.ravel() > 0).nonzero()[0]
    source, sink = np.divmod(used, flows.shape[1])
    return Shipment(source, sink, flows.ravel()[used], *duals)


def _check(status: int) -> None:
    if status != OPTIMAL:
        raise SolverError(f"the network simplex failed with status {status}.")


@cache
def _extension() -> Any:
    """The module behind `ot.emd`.

    `import ot` loads much of SciPy, and PyTorch or JAX where installed, which takes longer than most solves.
    So the extension module is loaded alone, under stand-ins for its parent packages.
    """
    with _loading:
        spec = None if "ot" in sys.modules else find_spec("ot")
        if spec and spec.origin:
            stand_ins: dict[str, dict[str, Any]] = {
                ALIAS: {"__path__": []},
                f"{ALIAS}.lp": {"__path__": [str(Path(spec.origin).parent / "lp")]},
                f"{ALIAS}.utils": {"dist": lambda *args, **kwargs: import_module("ot").dist(*args, **kwargs)},
            }
            for name, members in stand_ins.items():
                vars(sys.modules.setdefault(name, ModuleType(name))).update(members)
            try:
                return import_module(f"{ALIAS}.lp.emd_wrap")
            except ImportError:  # a version of POT whose extension needs more of its package
                pass
        return import_module("ot.lp.emd_wrap")
