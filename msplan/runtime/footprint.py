"""The memory that a solve will need, so that one too large is refused before it starts."""

import numpy as np

from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.rules import ON_FLOWS
from msplan.runtime.memory import available_memory

LIBRARIES = 250 * 2**20
MATRIX_BYTES, PYOMO_BYTES = 2000, 4000  # for each flow, with the solver's own copies
SITE_BYTES = 400  # for each flow: the bound by site with its covers, and a search
COST_COPIES = 8
WIDE = 5000
NEGLIGIBLE = 50 * 2**20  # not worth asking the system about


def is_wide(instance: Instance) -> bool:
    """The tree solver's work grows with the cube of the facilities, and the bound by site's with the routes."""
    periods = instance.demand_shape[1]
    return len(instance.facilities) ** 3 + _parts(instance) ** 3 / periods > WIDE * len(instance.routes)


def _parts(instance: Instance) -> int:
    """The variables by which the tree solver ties a node's periods together."""
    sides = sum(int(np.isfinite([limit.min, limit.max]).sum()) for limit in instance.limits if limit.of in ON_FLOWS)
    return (1 + sides) * (instance.demand_shape[1] - 1)


def footprint(instance: Instance, method: str, solver: str | None = None) -> tuple[float, float]:
    """Bytes for the whole tree: what the ranks split, and what each holds in full."""
    (nodes, periods, products, customers), facilities = instance.demand_shape, len(instance.facilities)
    nodes, customers = nodes * periods, customers * products
    facilities += int(instance.hubs.sum()) * products if instance.supply else 0  # each has a row of its own
    whole = 8.0 * (nodes * (70 * facilities + 18 * customers) + 16 * instance.routes.cost.size)
    if instance.supply or instance.node_data or _parts(instance):  # then the costs may differ in every slot
        whole += 8.0 * COST_COPIES * instance.flow_count
    if method == "sddip":
        return 0.0, whole
    if method == "ef" or solver:
        return instance.flow_count * float(PYOMO_BYTES if solver else MATRIX_BYTES), whole
    if method in ("auto", "direct") and is_wide(instance):
        return 0.0, whole + instance.flow_count * float(SITE_BYTES)
    # The tree solver holds the flows, two matrices over the facilities at each node, and some more as work space.
    width, slots = (facilities + 9) // 8 * 8, int((-(-np.bincount(instance.tree.stage) * periods // 8) * 8).sum())
    flows = slots * (len(instance.routes) + 5 * customers)
    front, sites = _parts(instance), instance.sites
    further = int(
        sites.undecided.sum() + sites.closable.sum() + len(instance.vintages.facility)
    )  # columns, with their rows
    flows += len(instance.tree) * further * (5 * facilities + further + 200)
    split = flows + nodes * width * (2.4 * facilities + 70) + len(instance.tree) * front**2
    return 8.0 * split, whole + 8.0 * 60 * width**2 + 8.0 * 4 * instance.tree.stages * front**2


def _of_split_model(instance: Instance) -> tuple[float, float]:
    """Each rank still holds the whole demand, and in the end the whole result's units and prices."""
    split, whole = footprint(instance, "tree")
    kept = 8.0 * (2 * instance.demand.size + len(instance.tree) * (8 * len(instance.facilities) + 50))
    return split + max(whole - kept, 0), min(kept, whole)


def fits(instance: Instance, method: str, ranks: int = 1, sharers: int = 1) -> bool:
    """Whether the machine is large enough. What is free just now must not steer a solve."""
    split, whole = footprint(instance, method)
    return (needed := split / ranks + whole) < NEGLIGIBLE or needed + LIBRARIES <= available_memory(sharers, idle=True)


def check_memory(
    instance: Instance, method: str, solver: str | None, ranks: int, sharers: int, is_split: bool = False
) -> None:
    """`sharers` of the `ranks` are on this machine."""
    split, whole = _of_split_model(instance) if is_split else footprint(instance, method, solver)
    if (needed := split / ranks + whole) < NEGLIGIBLE or needed + LIBRARIES <= (room := available_memory(sharers)):
        return
    split, whole = footprint(instance, "ph") if is_wide(instance) else _of_split_model(instance)
    spare = room - whole - LIBRARIES
    if (method == "ef" or solver) and split / ranks <= spare:
        remedy = "The default method needs far less."
    elif spare > 0:
        least, way = int(split / spare) + 1, "ph" if is_wide(instance) else "the default method"
        remedy = f"Use more ranks, on more machines: with this much each, {way} needs at least {least:,}."
    else:
        remedy = f"Use more ranks, on more machines, and give each well over {_size(whole + LIBRARIES)}."
    each = f" on each of {ranks} ranks" if ranks > 1 else ""
    raise InputError(
        f"{len(instance.tree):,} nodes need about {_size(needed + LIBRARIES)} of memory{each}, "
        f"and {_size(room)} is available. {remedy}"
    )


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"
