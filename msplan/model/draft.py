"""What a feature works on: first the outline of the design's variables, then a draft of its rows and costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from msplan.model.affine import Affine, Labels
from msplan.model.decisions import Decisions
from msplan.model.design import Design, Kind
from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats, Ints, ratio
from msplan.problem.instance import Instance


@dataclass(eq=False)
class Outline:
    """The shape of the variables, which features change in place. Each array is (facilities,) unless it says so."""

    delay: Ints  # stages from an order to its service
    life: Ints  # stages of service; the number of stages or more means for ever
    owned: Floats  # (stages, facilities) in service without an order, beside the initial units
    enough: Floats  # no one order need ever be larger
    most: Floats  # nor can be
    reorders: Bools  # whether orders at several stages can be of use although they add up to more than that
    gate: Ints  # the column that must be 1 before the facility orders, or -1
    gates: tuple[str, ...] = ()  # the names of those columns, which follow the facilities'


def first_outline(instance: Instance, service: Service) -> Outline:
    """Units that serve at once and for ever, up to what serves all the demand within reach."""
    stages, count = instance.tree.stages, len(instance.facilities)
    enough = np.ceil(ratio(service.within_reach(service.demand), service.size)).max(0)
    return Outline(
        delay=np.zeros(count, np.int64),
        life=np.full(count, stages),
        owned=np.zeros((stages, count)),
        enough=np.maximum(enough - instance.initial_units, 0),
        most=np.full(count, np.inf),
        reorders=np.zeros(count, bool),
        gate=np.full(count, -1),
    )


class Draft:
    """Expressions at each node, laid out as (nodes, facilities) or (nodes, gates), for features to price and limit."""

    def __init__(self, instance: Instance, decisions: Decisions, service: Service, outline: Outline) -> None:
        self.decisions, self.service, self.outline = decisions, service, outline
        self._stage, stages, count = instance.tree.stage, instance.tree.stages, len(instance.facilities)
        self._facilities, self._gates = np.arange(count), count + np.arange(len(outline.gates))
        self.origin = np.r_[instance.initial_units, np.zeros(len(outline.gates))]
        self._count = len(decisions) * len(self.origin)

        self.largest_order = np.minimum(outline.enough, outline.most)
        last = np.where(outline.delay < stages, stages - 1 - outline.delay, -1)  # later orders would not arrive
        self._last = np.r_[last, np.full(len(outline.gates), stages - 1)]
        orders = np.minimum(np.arange(stages)[:, None], last) + 1
        grown = self.largest_order * np.where(outline.reorders, orders, orders > 0)
        self.upper = self.origin + np.hstack([grown, np.ones((stages, len(outline.gates)))])

        self._arrived = self._index(outline.delay, self._facilities)
        self._expired = self._index(outline.delay + outline.life, self._facilities)
        arrived, expired = (self._variables(index, self._facilities) for index in (self._arrived, self._expired))
        self.units = arrived - expired + (instance.initial_units + outline.owned)[self._stage]
        self.cost = Affine.zeros(len(instance.tree), self._count)
        self.income = np.zeros(len(instance.tree))  # that no decision changes
        self._names, self._kinds = (*instance.facilities, *outline.gates), dict[str, Kind]()
        self._rows: dict[str, tuple[Affine, Ints, Ints, bool]] = {}

    def stock(self, ago: ArrayLike = 0) -> Affine:
        """The initial units and all that was ordered up to so many stages `ago`."""
        return self._variables(self._index(ago, self._facilities), self._facilities)

    def gates(self, ago: ArrayLike = 0) -> Affine:
        return self._variables(self._index(ago, self._gates), self._gates)

    def gate_of_facility(self, ago: ArrayLike = 0) -> Affine:
        """Each facility's gate; the entry of a facility without one means nothing."""
        columns = np.maximum(self.outline.gate, 0)
        return self._variables(self._index(ago, columns), columns)

    @cached_property
    def opened(self) -> Affine:
        return self.gates() - self.gates(1)

    @cached_property
    def ordered(self) -> Affine:
        return self.stock() - self.stock(1)

    @cached_property
    def most_units(self) -> Floats:
        """(nodes, facilities)."""
        return -self._least(-self.units).reshape(self._arrived.shape)

    def charge(self, cost: Affine) -> None:
        """Add to each node's own cost."""
        self.cost += cost

    def require(
        self,
        name: str,
        rows: Affine,
        node: Ints,
        item: Ints,
        cut: bool = False,
        about: str = "",
        items: Sequence[str] = (),
    ) -> None:
        """Hold each of `rows` at 0 or above. A `cut` excludes no plan.

        `items` names what `item` counts, if not facilities. `about` words a user's rule, with {} for that name.

        Rows that the bounds imply are left out, and of rows that differ only by their constant the tightest is kept.
        """
        signature = rows.matrix @ np.random.default_rng(0).random(self._count)
        order = np.lexsort((rows.constant, signature))
        kept = np.sort(order[np.diff(signature[order], prepend=np.nan) != 0])
        kept = kept[self._least(rows)[kept] < 0]
        self._kinds[name] = Kind(about, tuple(items) or self._names)
        self._rows[name] = rows[kept], node.ravel()[kept], item.ravel()[kept], cut

    def finish(self) -> Design:
        outline, blocks = self.outline, self._rows.values()
        labels = Labels.of({name: (node, item) for name, (_, node, item, _) in self._rows.items()})
        lift = np.maximum.reduceat(self.income, np.flatnonzero(np.diff(self._stage, prepend=-1)))
        return Design(
            decisions=self.decisions,
            origin=self.origin,
            upper=self.upper,
            binding=np.r_[outline.most <= outline.enough, np.ones(len(outline.gates), bool)],
            movable=np.arange(len(self.upper))[:, None] <= self._last,
            gate=outline.gate,
            delay=outline.delay,
            arrived=self._arrived,
            expired=self._expired,
            units=self.units,
            cost=self.cost + (lift[self._stage] - self.income),
            lift=lift,
            rows=Affine.stack([rows for rows, *_ in blocks], self._count),
            labels=labels,
            kinds=self._kinds,
            names=self._names,
            is_cut=np.array([cut for *_, cut in blocks], bool)[labels.kind],
        )

    def _index(self, ago: ArrayLike, columns: Ints) -> Ints:
        """Where the flat stock holds what each node's path had in `columns` so many stages `ago`; -1 for the origin."""
        stage = np.clip(np.minimum(self._stage[:, None] - np.asarray(ago), self._last[columns]), -1, None)
        decision = self.decisions.lineage[self.decisions.of_node[:, None], stage]
        return np.where(decision >= 0, decision * len(self.origin) + columns, -1)

    def _variables(self, index: Ints, columns: Ints) -> Affine:
        return Affine.variables(index, self._count, self.origin[columns])

    def _least(self, rows: Affine) -> Floats:
        upper = self.upper[self.decisions.stage]
        return rows.least(np.broadcast_to(self.origin, upper.shape), upper)
