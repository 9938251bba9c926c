"""An instance's data on another tree. The schema says which of them follow the nodes, and which the stages."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from msplan.problem import schema
from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.routes import Routes
from msplan.problem.tree import Tree

# The data that are known to bear only on the flows inside a stage.
OF_THE_FLOWS = {
    "duration",
    "demand_factor",
    "load",
    "price",
    "operating_cost",
    "availability",
    "usual_availability",
    "min_served",
}


def transplanted(
    instance: Instance, tree: Tree, of_nodes: Callable[[Floats], Floats], stages: Ints | None = None, **changes: Any
) -> Instance:
    """`of_nodes` turns an array over the old nodes into one over the new, and `stages` has each new stage's old one.

    `changes` override the outcome. Existing units, limits, years and risk settings are left to them, and the user's
    own rules are dropped.
    """
    by_node = ((name, of_nodes(own)) for name, own in instance.by_node)
    data: dict[str, Any] = {name: of_nodes(values) for name, values in instance.node_data.items()}
    data["rules"] = None
    data["by_node"] = tuple((name, own) for name, own in by_node if not np.isnan(own).all())
    if "demand" not in changes:
        data["demand"] = of_nodes(instance.demand)
    if stages is not None:
        by_stage = (name for name, datum in schema.data().items() if "stage" in datum.varies)
        data |= {name: instance.values(name)[stages] for name in by_stage}
        data["routes"] = _at_stages(instance.routes, stages)
        data["supply"] = (instance.supply and _at_stages(instance.supply, stages)) or None
    new = replace(instance, tree=tree, **data | changes)
    # A hub that is left without a supply route would turn into a source, but it has nothing to pass on.
    if (dry := (instance.hubs & ~new.hubs)[instance.sites.of_facility]).any():
        idle: dict[str, Any] = {"availability": new.values("availability") * ~dry}
        if new.uses("usual_availability"):
            idle["usual_availability"] = np.where(dry, 0, new.values("usual_availability"))
        return replace(new, **idle)
    return new


def _at_stages(routes: Routes, stages: Ints) -> Routes:
    return Routes.from_list(routes.facility, routes.customer, routes.cost[stages])
