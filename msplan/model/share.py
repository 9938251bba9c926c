"""The part of the tree of which one rank builds its model, and the sums that join the ranks' parts."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from msplan.model.split import Region, bundle_span, split_scenarios
from msplan.problem.arrays import Bools, Floats, Ints, runs
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows
from msplan.workers import SERIAL, Workers


@dataclass(frozen=True, eq=False)
class Share:
    """A rank's own subtrees and the *common* nodes, which every rank has.

    Those are the nodes above the cuts, and one path from each to the last stage. So a share is a tree like any other,
    with every decision that is taken above the cuts. One rank owns each node, serves it and counts its cost.
    The masks are over `nodes`, and every rank must make the same calls.
    """

    whole: Instance
    nodes: Ints  # their places in the whole tree
    region: Region  # of this rank's program
    common: Bools
    workers: Workers = SERIAL  # one for each share

    @classmethod
    def everything(cls, instance: Instance) -> "Share":
        region = Region.of(np.ones(len(instance.tree), bool))
        return cls(instance, np.arange(len(instance.tree)), region, region.shares)

    @classmethod
    def of_rank(cls, instance: Instance, workers: Workers) -> "Share":
        """The tree must have a scenario with some probability for each rank."""
        tree = instance.tree
        home, last = bundle_span(tree, split_scenarios(tree, workers.ranks))
        shared, owned = last > home, home == workers.rank
        common, eldest = shared.copy(), np.searchsorted(tree.parent, np.arange(tree.parents))
        for level, below in zip(tree.levels, tree.levels[1:], strict=False):
            goes_on = np.bincount(tree.parent[below], common[below], level.stop)[level] > 0
            common[eldest[level][common[level] & ~goes_on]] = True
        nodes = np.flatnonzero(common | owned)
        region = Region((shared | owned)[nodes], owned[nodes], shared[nodes])
        return cls(instance, nodes, region, common[nodes], workers)

    @property
    def is_split(self) -> bool:
        return self.workers.ranks > 1

    @property
    def owned(self) -> Bools:
        return self.region.owns

    @cached_property
    def instance(self) -> Instance:
        """The data at these nodes. It uses all that the whole does, even a datum that has its default here."""
        whole, nodes = self.whole, self.nodes
        if not self.is_split:
            return whole
        data: dict[str, Any] = {field.name: getattr(whole, field.name) for field in fields(whole)}
        data |= {"tree": whole.tree.part(nodes), "demand": whole.demand[nodes]}
        data["by_node"] = tuple((name, values[nodes]) for name, values in whole.by_node)
        data["further"] = tuple((name, own[nodes] if name in whole.node_data else own) for name, own in whole.further)
        data["rules"] = whole.rules and whole.rules.at(nodes)
        data |= {"removes": whole.removes, "vintages": whole.vintages}  # which fewer nodes might tell otherwise
        part = object.__new__(Instance)
        vars(part).update(data)
        return part

    def team(self, workers: Workers) -> Workers:
        """Those of `workers` that have this very share."""
        return workers.local() if self.is_split else workers

    def largest(self, value: float) -> float:
        return float(self.workers.largest(np.array([value], float))[0])

    def marked(self, chosen: Bools) -> Bools:
        """A mask over these nodes as one over the whole tree."""
        mask = np.zeros(len(self.whole.tree), bool)
        mask[self.nodes[chosen]] = True
        return mask

    def gathered(self, values: Floats) -> Floats:
        """Each owner's rows for its nodes as the whole tree's, on every rank; (nodes, ...) in and out."""
        return self.workers.broadcast(self.collected(values)) if self.is_split else values

    def collected(self, values: Floats) -> Floats:
        """The same on the first rank alone. The others get no rows."""
        if not self.is_split:
            return values
        parts = self.workers.collect((self.nodes[self.owned], values[self.owned]))
        whole = np.empty((len(self.whole.tree) * bool(parts), *values.shape[1:]))
        for nodes, rows in parts:
            whole[nodes] = rows
        return whole

    def collected_flows(self, flows: Flows) -> Flows:
        """All ranks' flows on the first, in the order of the whole tree's nodes. Each rank's must be in order too."""
        if not self.is_split:
            return flows
        own = flows._replace(node=self.nodes[flows.node])
        pieces = [own.where(rows) for rows in self.stretches(flows.node).values()]
        found = [piece for part in self.workers.collect(pieces) for piece in part]
        return Flows.join(sorted(found, key=lambda piece: piece.node[0]))

    def stretches(self, node: Ints) -> dict[int, slice]:
        """The rows of a table sorted by `node` that this rank owns, in stretches that no other rank's rows interrupt.

        Each is listed under the place in the whole tree at which it begins.
        """
        own = np.flatnonzero(self.owned)
        spans = [own[run] for run in runs(self.nodes[own] - np.arange(len(own)))]
        rows = {int(self.nodes[each[0]]): slice(*np.searchsorted(node, [each[0], each[-1] + 1])) for each in spans}
        return {first: each for first, each in rows.items() if each.stop > each.start}
