"""POT's network simplex, with its status checked."""

import sys
import threading
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import SolverError

OPTIMAL = 1
MOST_PIVOTS = 10**9
ALIAS = "_msplan_pot"
_loading = threading.Lock()


class Network:
    """Edges from sources to sinks, for many problems that differ in their masses."""

    def __init__(self, source: Ints, sink: Ints, cost: Floats, shape: tuple[int, int]) -> None:
        self._edges = source.astype(np.uint64), sink.astype(np.uint64), np.ascontiguousarray(cost)
        self._matrix = None
        if len(cost) == shape[0] * shape[1]:  # the routine for complete networks is a third quicker
            self._matrix = np.zeros(shape)
            self._matrix[source, sink] = cost

    def solve(self, supply: Floats, demand: Floats) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
        """The sources, sinks and amounts of least-cost flows between balanced masses of about 1; the sinks' duals."""
        if self._matrix is None:
            source, sink, amount, _, _, duals, status = _extension().emd_c_sparse(
                supply, demand, *self._edges, MOST_PIVOTS
            )
        else:
            flows, _, _, duals, status = _extension().emd_c(supply, demand, self._matrix, MOST_PIVOTS, 1)
            used = (flows.ravel() > 0).nonzero()[0]
            (source, sink), amount = np.divmod(used, flows.shape[1]), flows.ravel()[used]
        if status != OPTIMAL:
            raise SolverError(f"the network simplex failed with status {status}.")
        return source, sink, amount, duals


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
