"""The memory that a solve will need, so that one too large is refused before it starts."""

import numpy as np

from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.memory import available_memory

LIBRARIES = 250 * 2**20
MATRIX_BYTES, PYOMO_BYTES = 2000, 4000  # for each flow, with the solver's own copies
NEGLIGIBLE = 50 * 2**20  # not worth asking the system about


def footprint(instance: Instance, model: str, method: str, solver: str | None = None) -> tuple[float, float]:
    """Bytes for the whole tree: what the ranks of `ph` split, and what each holds in full."""
    nodes, (stages, sites, clients) = len(instance.tree), instance.cost.shape
    whole = 8.0 * (nodes * (32 * sites + 18 * clients) + 12 * stages * sites * clients)
    routes = float(np.isfinite(instance.cost).sum((1, 2)) @ np.bincount(instance.tree.stage))
    if method == "sddip":
        return 0.0, whole
    if method == "ef" or solver:
        return routes * (PYOMO_BYTES if solver else MATRIX_BYTES), whole
    width, matrices = (sites + 8) // 8 * 8, 2 if model == "multistage" else 1
    return 8.0 * nodes * (width * (clients + matrices * sites + 45) + 6 * clients), whole


def fits(instance: Instance, model: str, method: str) -> bool:
    needed = sum(footprint(instance, model, method))
    return needed < NEGLIGIBLE or needed + LIBRARIES <= available_memory()


def check_memory(instance: Instance, model: str, method: str, solver: str | None, ranks: int, sharers: int) -> None:
    """`sharers` of the `ranks` are on this machine."""
    split, whole = footprint(instance, model, method, solver)
    if (needed := split / ranks + whole) < NEGLIGIBLE or needed + LIBRARIES <= (room := available_memory(sharers)):
        return
    split, whole = footprint(instance, model, "ph")
    spare = room - whole - LIBRARIES
    if (method == "ef" or solver) and split / ranks <= spare:
        remedy = "The default method needs far less, as does ph on more ranks."
    elif spare > 0:
        remedy = f"Use more ranks, on more machines: with this much each, ph needs at least {int(split / spare) + 1:,}."
    else:
        remedy = f"Use more ranks, on more machines, and give each well over {_size(whole + LIBRARIES)}."
    each = f" on each of {ranks} ranks" if ranks > 1 else ""
    raise InputError(
        f"{len(instance.tree):,} nodes need about {_size(needed + LIBRARIES)} of memory{each}, "
        f"and {_size(room)} is available. {remedy}"
    )


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"
