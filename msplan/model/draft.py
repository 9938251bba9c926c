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
from msplan.problem.charges import closing_charge
from msplan.problem.instance import Instance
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
        vintages, facilities, places = instance.vintages, len(instance.facilities), np.arange(len(sites.names))
        counts = [facilities, outline.gated.sum(), closes.sum(), len(vintages.facility)]
        self._facilities, self._gates, closings, self._vintages = np.split(
            np.arange(sum(counts)), np.cumsum(counts)[:-1]
        )
        gate, closing = np.full((2, len(places)), -1)
        gate[outline.gated], closing[closes] = self._gates, closings
        self._closings, self._gate_of_site = closing[outline.gated], gate
        self._gate, self._closing = gate[sites.of_facility], closing[sites.of_facility]
        site_names = [sites.names[s] for s in np.r_[places[outline.gated], places[closes]]]
        self.vintage_names = _vintage_names(instance)
        self._names = (*instance.facilities, *site_names, *self.vintage_names)
        self._site = np.r_[
            sites.of_facility, places[outline.gated], places[closes], sites.of_facility[vintages.facility]
        ]
        self._kind, given = np.arange(len(COLUMN_KINDS)).repeat(counts), sites.already_open[outline.gated]
        self.origin = np.r_[instance.initial_units, given, np.zeros(sum(counts[2:]))]
        self._count = len(decisions) * len(self.origin)
        self._last = np.r_[outline.last, np.where(given, -1, stages - 1), np.full(counts[2], stages - 1), vintages.last]

        newest = vintages.ordered_before(outline.arrived)
        older, orders = np.where(newest >= 0, vintages.after, -1), self._facilities[vintages.facility]
        self._removable = self._at(newest[self._stage], orders), self._at(older[self._stage], orders)
        grown = outline.grown
        most_removed = vintages.owned_before + np.where(newest >= 0, grown[newest, orders], 0)
        added = grown, np.tile(~given, (stages, 1)), self._stages >= outline.closes[closes], most_removed
        self.upper = self.origin + np.hstack(added)

        self._arrived, self._expired = (
            self._at(each[self._stage], self._facilities) for each in self._span(outline.arrived, outline.expired)
        )
        owned = instance.initial_units + outline.owned
        self.units = self._between(self._arrived, self._expired, self._facilities) + owned[self._stage]
        if outline.removes.any():
            self.units -= self._by_facility(self.removals() * vintages.alive[self._stage])
        self.cost = Affine.zeros(len(instance.tree), self._count)
        self.income = np.zeros(len(instance.tree))  # that no decision changes
        self.windfall = np.zeros(len(instance.tree))  # the most by which decisions can lower a node's cost below 0
        self._kinds, self._blocks = dict[str, Kind](), dict[str, _Block]()

    def stock(self, ago: ArrayLike = 0) -> Affine:
        """The initial units and all that was ordered up to so many stages `ago`."""
        return self._variables(self._facilities, ago)

    def removals(self, ago: ArrayLike = 0) -> Affine:
        """All that was removed of each vintage up to then."""
        return self._variables(self._vintages, ago)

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
        return self._by_facility(self.removed_by_vintage)

    @cached_property
    def removed_by_vintage(self) -> Affine:
        return self.removals() - self.removals(1)

    @cached_property
    def removable(self) -> Affine:
        """The most that `removals` may be."""
        vintages = self._instance.vintages
        return self._between(*self._removable, vintages.facility) + vintages.owned_before[self._stage]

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
        items: Sequence[str] = (), edge: ArrayLike = 0.0, implied: bool = False,
    ) -> None:  # fmt: skip
        """Hold each of `rows` at 0 or above. A `cut` excludes no plan.

        `items` names what `item` counts, if not facilities. `about` words a user's rule, with {} for that name.
        `edge` is the user's figure within a row's constant, of which the rule for fitting forgives a sliver.

        Rows that the bounds imply are left out, unless just those are wanted as `implied`. Of rows that differ only by
        their constant, the tightest is kept.
        """
        signature = rows.matrix @ np.random.default_rng(0).random(self._count)
        order = np.lexsort((rows.constant, signature))
        kept = np.sort(order[np.diff(signature[order], prepend=np.nan) != 0])
        kept = kept[(self.most(-rows)[kept] > 0) != implied]
        slack = TOLERANCE * np.maximum(abs(rows.constant), np.abs(edge))
        if about:
            slack += CANCELLING * (abs(rows.matrix) @ self.upper[self.decisions.stage].ravel())
        self._kinds[name] = Kind(about, tuple(items) or self._names)
        self._blocks[name] = _Block(rows[kept], node.ravel()[kept], item.ravel()[kept], slack[kept], cut)

    def require_of(
        self,
        chosen: Bools,
        name: str,
        rows: Affine,
        cut: bool = False,
        items: Sequence[str] = (),
        implied: bool = False,
    ) -> None:
        """`require` at every node, for the `chosen` of the facilities or other `items` that `rows` has.

        The choice may differ by node, on a first axis.
        """
        node, item = np.nonzero(np.broadcast_to(chosen, (len(self._stage), chosen.shape[-1])))
        self.require(name, rows[node * chosen.shape[-1] + item], node, item, cut, items=items, implied=implied)

    def finish(self, shares: Workers) -> Design:
        """The ranks that hold the other `shares` of the tree all get the same lift."""
        outline, blocks = self.outline, self._blocks.values()
        labels = Labels.of({name: (block.node, block.item) for name, block in self._blocks.items()})
        lift = np.maximum.reduceat(self.income + self.windfall, np.flatnonzero(np.diff(self._stage, prepend=-1)))
        lift = shares.largest(lift)
        shrinking = self._shrinking() if len(self._vintages) or (self._closing >= 0).any() else None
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

    def _shrinking(self) -> Shrinking:
        instance, first, stage = self._instance, self.decisions.first_node, self.decisions.stage
        vintages, arrived = instance.vintages, self.outline.arrived
        priced = np.logical_and.reduceat(np.isfinite(instance.values("removal_cost")), first)
        removal = np.full(len(self._facilities), -1)
        removal[vintages.facility[::-1]] = self._vintages[::-1]
        arrived_before = np.vstack([np.full(len(removal), -1), arrived[:-1]])
        return Shrinking(
            vintages=vintages,
            columns=self._vintages,
            allowed=priced[:, vintages.facility] & vintages.alive[stage],
            owned=vintages.owned_before[stage],
            newest=self._removable[0][first],
            older=self._removable[1][first],
            removal=removal,
            closing=self._closing,
            sellable=np.where(removal >= 0, arrived_before, -1),
            pays=self._closing_pays(),
        )

    def _by_facility(self, rows: Affine) -> Affine:
        """From (nodes, vintages) to the sums (nodes, facilities)."""
        nodes, facilities = len(self._stage), len(self._facilities)
        group = np.arange(nodes)[:, None] * facilities + self._instance.vintages.facility
        return rows.sum_by(group.ravel(), nodes * facilities)

    def _closing_pays(self) -> Bools:
        """Whether closing a facility's empty site at each stage costs less than keeping it to the end."""
        instance, site = self._instance, self._instance.sites.of_facility
        left = ratio(np.cumsum((instance.discount * instance.calendar.yearly)[::-1])[::-1], instance.discount)
        return closing_charge(instance)[:, site] < left[:, None] * instance.sites.fixed_cost[site]

    @staticmethod
    def _span(until: Ints, after: Ints) -> tuple[Ints, Ints]:
        """Two tables of stages, with -1 in both where no stage lies between them."""
        return np.where(until > after, until, -1), np.where(until > after, after, -1)

    def _between(self, until: Ints, after: Ints, facilities: Ints) -> Affine:
        """What some `facilities` ordered between two entries of the flat stock."""
        later, earlier = (Affine.variables(each, self._count, self.origin[facilities]) for each in (until, after))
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


def _vintage_names(instance: Instance) -> list[str]:
    """A facility's only vintage has its name, and several are numbered."""
    names = []
    for i in np.flatnonzero(instance.removes).tolist():
        name, count = instance.facilities[i], len(instance.vintages.of(i))
        names += [name] if count == 1 else [f"{name} vintage {k + 1}" for k in range(count)]
    return names
