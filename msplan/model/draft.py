"""The draft of the design's rows and costs, which features work on."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msplan.model.affine import Affine, Labels
from msplan.model.decisions import Decisions
from msplan.model.design import COLUMN_KINDS, Design, Kind
from msplan.model.outline import Outline
from msplan.model.service import Service
from msplan.model.shrinking import Shrinking
from msplan.problem.arrays import Bools, Floats, Ints, ratio
from msplan.problem.instance import Instance
from msplan.problem.schedule import irremovable_units
from msplan.problem.tolerance import CANCELLING, TOLERANCE
from msplan.workers import Workers


class _Block(NamedTuple):
    rows: Affine
    node: Ints
    item: Ints
    slack: Floats
    cut: bool


class Draft:
    """Expressions at each node, laid out as (nodes, facilities) or (nodes, gates), for features to price and limit."""

    def __init__(self, instance: Instance, decisions: Decisions, service: Service, outline: Outline) -> None:
        self.decisions, self.service, self.outline, self._instance = decisions, service, outline, instance
        self._stage, stages, sites = instance.tree.stage, instance.tree.stages, instance.sites
        self._stages, closes = np.arange(stages)[:, None], outline.gated & (outline.closes < stages)
        masks = np.ones(len(instance.facilities), bool), outline.gated, closes, outline.removes
        counts = [mask.sum() for mask in masks]
        self._facilities, gate, closing, self._removal = (
            np.where(mask, first + np.cumsum(mask) - 1, -1)
            for mask, first in zip(masks, np.cumsum([0, *counts]), strict=False)
        )
        self._gates, self._closings = gate[outline.gated], closing[outline.gated]
        self._gate, self._closing = gate[sites.of_facility], closing[sites.of_facility]
        names = instance.facilities, sites.names, sites.names, instance.facilities
        self._names = tuple(each[k] for each, mask in zip(names, masks, strict=True) for k in np.flatnonzero(mask))
        places = sites.of_facility, np.arange(len(sites.names)), np.arange(len(sites.names)), sites.of_facility
        self._site = np.concatenate([each[mask] for each, mask in zip(places, masks, strict=True)])
        self._gate_of_site = gate
        self._kind, given = np.arange(len(COLUMN_KINDS)).repeat(counts), sites.already_open[outline.gated]
        self.origin = np.r_[instance.initial_units, given, np.zeros(sum(counts[2:]))]
        self._count = len(decisions) * len(self.origin)
        self._last = np.r_[outline.last, np.where(given, -1, stages - 1), np.full(sum(counts[2:]), stages - 1)]

        # A unit can be removed if it was owned or had arrived a stage ago, and would still serve at the last stage.
        self._lasting = instance.owned_units - irremovable_units(instance)
        before = np.vstack([np.full(counts[0], -1), outline.arrived[:-1]])
        young, doomed = self._span(np.where(outline.removes, before, -1), outline.expired[-1])
        grown = outline.grown
        gone = self._lasting + np.where(young >= 0, np.take_along_axis(grown, young, 0), 0)
        added = grown, np.tile(~given, (stages, 1)), self._stages >= outline.closes[closes], gone[:, outline.removes]
        self.upper = self.origin + np.hstack(added)

        self._sellable, self._removable = (
            young,
            tuple(self._at(each[self._stage], self._facilities) for each in (young, doomed)),
        )
        self._arrived, self._expired = (
            self._at(each[self._stage], self._facilities) for each in self._span(outline.arrived, outline.expired)
        )
        self.units = self._between(self._arrived, self._expired) + (instance.initial_units + outline.owned)[self._stage]
        if outline.removes.any():
            self.units -= self.removals()
        self.cost = Affine.zeros(len(instance.tree), self._count)
        self.income = np.zeros(len(instance.tree))  # that no decision changes
        self.windfall = np.zeros(len(instance.tree))  # the most by which decisions can lower a node's cost below 0
        self._kinds, self._blocks = dict[str, Kind](), dict[str, _Block]()

    def stock(self, ago: ArrayLike = 0) -> Affine:
        """The initial units and all that was ordered up to so many stages `ago`."""
        return self._variables(self._facilities, ago)

    def removals(self, ago: ArrayLike = 0) -> Affine:
        """All that was removed up to then."""
        return self._variables(self._removal, ago)

    def gates(self, ago: ArrayLike = 0) -> Affine:
        """Whether each gated site had opened by then, even if it has closed since."""
        return self._variables(self._gates, ago)

    def closings(self, ago: ArrayLike = 0) -> Affine:
        return self._variables(self._closings, ago)

    def site_is_open(self, ago: ArrayLike = 0) -> Affine:
        """For each facility with a gate, whether its site opened so many stages `ago` or more, and has not closed."""
        return self._variables(self._gate, ago) - self._variables(self._closing, 0)

    @cached_property
    def opened(self) -> Affine:
        return self.gates() - self.gates(1)

    @cached_property
    def ordered(self) -> Affine:
        return self.stock() - self.stock(1)

    @cached_property
    def removed(self) -> Affine:
        return self.removals() - self.removals(1)

    @cached_property
    def removable(self) -> Affine:
        """The most that `removals` may be."""
        return self._between(*self._removable) + self._lasting[self._stage]

    @cached_property
    def most_units(self) -> Floats:
        """(nodes, facilities)."""
        return self.most(self.units).reshape(self._arrived.shape)

    @cached_property
    def notice(self) -> Ints:
        """For how many stages a site has been open wherever its facility holds units; (stages, facilities).

        A site may close before its first order could arrive, so for one that can close it counts 1 at most.
        """
        waited = self._stages - self.outline.arrived
        return np.where(self._closing >= 0, waited.clip(max=1), waited)

    def most(self, rows: Affine) -> Floats:
        """What the bounds on the stock allow each expression."""
        upper = self.upper[self.decisions.stage]
        return -(-rows).least(np.broadcast_to(self.origin, upper.shape), upper)

    def users_rules(self) -> tuple[Affine, Ints]:
        """Those stated so far, with what the rule for fitting forgives, and their nodes."""
        blocks = [block for name, block in self._blocks.items() if self._kinds[name].about]
        rows = Affine.stack([block.rows + block.slack for block in blocks], self._count)
        return rows, np.concatenate([np.zeros(0, np.int64), *(block.node for block in blocks)])

    def gates_of(self, rows: Affine) -> Ints:
        """For each expression, a gate's entry of the flat stock without which all its variables are 0; or else -1."""
        decision, column = np.divmod(rows.matrix.indices, len(self.origin))
        gate = np.r_[self._gate_of_site, -1][rows.common(self._site[column])]
        return np.where((gate >= 0) & (self.origin[gate] == 0), rows.largest(decision) * len(self.origin) + gate, -1)

    def charge(self, cost: Affine) -> None:
        """Add to each node's own cost."""
        self.cost += cost

    def require(
        self, name: str, rows: Affine, node: Ints, item: Ints, cut: bool = False, about: str = "",
        items: Sequence[str] = (), edge: ArrayLike = 0.0,
    ) -> None:  # fmt: skip
        """Hold each of `rows` at 0 or above. A `cut` excludes no plan.

        `items` names what `item` counts, if not facilities. `about` words a user's rule, with {} for that name.
        `edge` is the user's figure within a row's constant, of which the rule for fitting forgives a sliver.

        Rows that the bounds imply are left out, and of rows that differ only by their constant the tightest is kept.
        """
        signature = rows.matrix @ np.random.default_rng(0).random(self._count)
        order = np.lexsort((rows.constant, signature))
        kept = np.sort(order[np.diff(signature[order], prepend=np.nan) != 0])
        kept = kept[self.most(-rows)[kept] > 0]
        slack = TOLERANCE * np.maximum(abs(rows.constant), np.abs(edge))
        if about:
            slack += CANCELLING * (abs(rows.matrix) @ self.upper[self.decisions.stage].ravel())
        self._kinds[name] = Kind(about, tuple(items) or self._names)
        self._blocks[name] = _Block(rows[kept], node.ravel()[kept], item.ravel()[kept], slack[kept], cut)

    def require_of(self, chosen: Bools, name: str, rows: Affine, cut: bool = False, items: Sequence[str] = ()) -> None:
        """`require` at every node, for the `chosen` of the facilities or other `items` that `rows` has."""
        node, item = np.nonzero(np.broadcast_to(chosen, (len(self._stage), len(chosen))))
        self.require(name, rows[node * len(chosen) + item], node, item, cut, items=items)

    def finish(self, shares: Workers) -> Design:
        """The ranks that hold the other `shares` of the tree all get the same lift."""
        outline, blocks, first = self.outline, self._blocks.values(), self.decisions.first_node
        labels = Labels.of({name: (block.node, block.item) for name, block in self._blocks.items()})
        lift = np.maximum.reduceat(self.income + self.windfall, np.flatnonzero(np.diff(self._stage, prepend=-1)))
        lift, shrinking = shares.largest(lift), None
        if (self._removal >= 0).any() or (self._closing >= 0).any():
            young, doomed = (index[first] for index in self._removable)
            sellable, pays = self._sellable, self._closing_pays()
            shrinking = Shrinking(self._removal, self._closing, self._lasting, young, doomed, sellable, pays)
        return Design(
            decisions=self.decisions,
            origin=self.origin,
            upper=self.upper,
            binding=np.r_[outline.most <= outline.enough, np.ones(len(self.origin) - len(outline.most), bool)],
            movable=self._stages <= self._last,
            column_kind=self._kind,
            site=self._site,
            gate=self._gate,
            notice=self.notice,
            serving=(outline.arrived, outline.expired),
            arrived=self._arrived,
            expired=self._expired,
            shrinking=shrinking,
            units=self.units,
            cost=self.cost + (lift[self._stage] - self.income),
            lift=lift,
            rows=Affine.stack([block.rows for block in blocks], self._count),
            slack=np.concatenate([np.zeros(0), *(block.slack for block in blocks)]),
            labels=labels,
            kinds=self._kinds,
            names=self._names,
            is_cut=np.array([block.cut for block in blocks], bool)[labels.kind],
        )

    def _closing_pays(self) -> Bools:
        """Whether closing a facility's empty site at each stage costs less than keeping it to the end."""
        instance, site = self._instance, self._instance.sites.of_facility
        left = ratio(np.cumsum((instance.discount * instance.calendar.yearly)[::-1])[::-1], instance.discount)
        return instance.sites.closing_cost[site] < left[:, None] * instance.sites.fixed_cost[site]

    @staticmethod
    def _span(until: Ints, after: Ints) -> tuple[Ints, Ints]:
        """Two tables of stages, with -1 in both where no stage lies between them."""
        return np.where(until > after, until, -1), np.where(until > after, after, -1)

    def _between(self, until: Ints, after: Ints) -> Affine:
        """What was ordered between two entries of the flat stock."""
        later, earlier = (Affine.variables(each, self._count, self.origin[self._facilities]) for each in (until, after))
        return later - earlier

    def _at(self, stage: Ints, columns: Ints) -> Ints:
        """Where the flat stock holds what each node's path had in `columns` at a `stage`; -1 for the origin or none."""
        stage = np.clip(np.minimum(stage, np.where(columns >= 0, self._last[columns], -1)), -1, None)
        decision = self.decisions.lineage[self.decisions.of_node[:, None], stage]
        return np.where(decision >= 0, decision * len(self.origin) + columns, -1)

    def _variables(self, columns: Ints, ago: ArrayLike) -> Affine:
        """A column of -1 stands for 0."""
        index = self._at(self._stage[:, None] - np.asarray(ago), columns)
        return Affine.variables(index, self._count, np.where(columns >= 0, self.origin[columns], 0))
