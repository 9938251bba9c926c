"""POT's network simplex, with its status checked."""

import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from msplan.problem.arrays import Floats
from msplan.problem.errors import SolverError

OPTIMAL = 1
MOST_PIVOTS = 10**9
ALIAS = "_msplan_pot"
_loading = threading.Lock()


def network_simplex(supply: Floats, demand: Floats, cost: Floats) -> tuple[Floats, Floats]:
    """The least-cost flows between balanced masses of about 1, (sources, sinks), and the sinks' duals."""
    flows, _, _, duals, status = _compiled_simplex()(supply, demand, cost, MOST_PIVOTS, 1)
    if status != OPTIMAL:
        raise SolverError(f"the network simplex failed with status {status}.")
    return flows, duals


@cache
def _compiled_simplex() -> Callable[..., Any]:
    """The function behind `ot.emd`.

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
                return import_module(f"{ALIAS}.lp.emd_wrap").emd_c
            except ImportError:  # a version of POT whose extension needs more of its package
                pass
        return import_module("ot.lp.emd_wrap").emd_c
