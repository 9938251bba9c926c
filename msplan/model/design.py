"""The design: what is ordered when, as sparse rows over each decision's cumulative orders.

Its variables are the *stock*, an array (decisions, columns) that never falls along a path. The first columns are the
facilities: their initial units plus all that has been ordered so far. Further columns tell whether a site has opened,
whether it has closed, and how many units of each vintage have been removed so far. Two affine maps lead from the stock
to the units in service and to each node's own cost.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.model.decisions import Decisions
from msplan.model.shrinking import Shrinking
from msplan.problem.arrays import Bools, Floats, Ints

COLUMN_KINDS = ("stock", "open", "closed", "removals")
ORDERS, GATE, CLOSING, REMOVAL = range(len(COLUMN_KINDS))

WHOLE_RULE = "whole_rule"  # the kind of cut that restates a user's rule, and whose item counts among those rules


class Kind(NamedTuple):
    """How to speak of one kind of row."""

    about: str  # the rule that a user set, with {} for the item's name; empty for the design's own rows
    items: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Design:
    decisions: Decisions
    origin: Floats  # (columns,) the stock before the first stage
    upper: Floats  # (stages, columns), finite and rising: some optimal plan stays within it
    binding: Bools  # (columns,) whether `upper` is a rule, and not merely more than can be of use
    movable: Bools  # (stages, columns) whether the stock may rise at that stage; if not, it is no variable there
    column_kind: Ints  # (columns,) rising positions in COLUMN_KINDS
    site: Ints  # (columns,) the site that each belongs to
    gate: Ints  # (facilities,) a column that must be 1 before the facility orders, or -1
    notice: Ints  # (stages, facilities) the stages for which that gate has been open if the facility holds units
    serving: tuple[Ints, Ints]  # as the outline's `arrived` and `expired`
    # units[n, i] = a constant + stock.flat[arrived[n, i]] - stock.flat[expired[n, i]] - removals, less any term at -1
    arrived: Ints
    expired: Ints
    shrinking: Shrinking | None
    units: Affine  # (nodes x facilities,)
    cost: Affine  # (nodes,), less the income and plus the lift
    # (stages,) what every node of a stage pays on top, so that no cost is negative. It adds its sum to any objective.
    lift: Floats
    rows: Affine  # each is at least 0
    slack: Floats  # (rows,) what the rule for fitting forgives each
    labels: Labels  # of the rows
    kinds: Mapping[str, Kind]
    names: tuple[str, ...]  # of the columns
    is_cut: Bools  # (rows,) whether every plan satisfies the row anyway
    # The stages that a user has fixed, and what each decision adds to the stock there. The rows state this too.
    given: tuple[Bools, Floats] | None = None

    @property
    def facilities(self) -> int:
        return len(self.gate)

    @cached_property
    def arrival(self) -> Ints:
        """The stage by which an order of each stage has arrived, or the number of stages; (stages, facilities)."""
        return np.column_stack([np.searchsorted(each, np.arange(len(each))) for each in self.serving[0].T])

    @property
    def delay(self) -> Ints:
        """The stages before the first orders arrive; (facilities,)."""
        return self.arrival[0].copy()  # contiguous, for the kernels

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.decisions), len(self.origin)

    @cached_property
    def ceiling(self) -> Floats:
        """`upper` for each decision."""
        return self.upper[self.decisions.stage]

    @cached_property
    def is_free(self) -> Bools:
        """The decisions that no user has fixed."""
        return ~self.given[0][self.decisions.stage] if self.given else np.ones(len(self.decisions), bool)

    @cached_property
    def next_at_site(self) -> Ints:
        """For each facility the next with the same gate, in a circle."""
        next_at_site = np.arange(self.facilities)
        for gate in np.unique(self.gate[self.gate >= 0]):
            members = np.flatnonzero(self.gate == gate)
            next_at_site[members] = np.roll(members, -1)
        return next_at_site

    @cached_property
    def is_local(self) -> Bools:
        """The rows that speak of one site only."""
        return self.rows.common(self.site[self.rows.matrix.indices % len(self.origin)]) >= 0

    @cached_property
    def column_price(self) -> Floats:
        """The most that one more of each column adds to a node's cost, or takes from it."""
        return abs(self.cost.matrix).max(axis=0).toarray().reshape(self.shape).max(0)

    @cached_property
    def joint(self) -> Bools:
        """The facilities of sites that are best planned whole, by a table of their units.

        Such a site may close, or has two facilities under a gate or a rule of its own. All of its units arrive
        within a stage, and none expires within the tree.
        """
        site, (arrived, expired) = self.site[: self.facilities], self.serving
        waited = np.arange(len(arrived))[:, None] - arrived
        simple = ((waited == waited[0]) & (expired < 0)).all(0) & ((waited[-1] == 0) | (waited[-1] == 1))
        if self.shrinking:
            simple &= ~self.shrinking.fading
        ruled = np.isin(site, self.site[self.rows.matrix[self.is_users & self.is_local].indices % len(self.origin)])
        closes, members = self.shrinking.closing >= 0 if self.shrinking else False, np.bincount(site)[site]
        tied = (closes & (members == 1)) | ((members == 2) & (ruled | (self.gate >= 0)))
        return tied & (np.bincount(site, ~simple)[site] == 0)

    @cached_property
    def site_notice(self) -> Ints:
        """The least `notice` among each gate's facilities; (gates, stages)."""
        least, gated = np.full(((self.column_kind == GATE).sum(), len(self.upper)), len(self.upper)), self.gate >= 0
        np.minimum.at(least, self.gate[gated] - self.facilities, self.notice.T[gated])
        return least

    @cached_property
    def regular(self) -> bool:
        """Whether nothing shrinks, and each facility's orders all wait as many stages and then serve as many."""
        (arrived, expired), to_come = self.serving, np.arange(len(self.upper))[::-1, None]
        alike = all((table == np.maximum(table[-1] - to_come, -1)).all() for table in self.serving)
        return alike and not self.shrinking and not ((arrived == expired) & (arrived >= 0)).any()

    @cached_property
    def memory(self) -> Ints:
        """The stages of past orders that a facility's own plan must look back on, and 1 at least.

        In a regular design those are the stages that its units serve, if they expire within the tree.
        """
        arrived, expired = self.serving
        if self.regular:
            return np.where(expired[-1] >= 0, arrived[-1] - expired[-1], 1)
        tables = np.array([arrived, expired, self.shrinking.sellable if self.shrinking else arrived])
        return np.where(tables >= 0, np.arange(len(arrived))[:, None] - tables, 1).max((0, 1)).clip(1)

    @cached_property
    def immediate(self) -> bool:
        """Whether each node's units in service are simply its decision's stock."""
        own = self.decisions.of_node[:, None] * len(self.origin) + np.arange(self.facilities)
        lasting = (self.expired < 0).all() and not (self.column_kind == REMOVAL).any()
        return bool((self.arrived == own).all() and lasting and not self.units.constant.any())

    @cached_property
    def most_units(self) -> Floats:
        """(nodes, facilities)."""
        return -(-self.units).least(np.broadcast_to(self.origin, self.shape), self.ceiling).reshape(self.arrived.shape)

    def in_service(self, stock: Floats, nodes: slice | Sequence[int] = slice(None)) -> Floats:
        """`units` at some nodes; (nodes, facilities)."""
        flat, arrived, expired = stock.ravel(), self.arrived[nodes], self.expired[nodes]
        constant = self.units.constant.reshape(self.arrived.shape)[nodes]
        if self.shrinking:
            own = self.decisions.of_node[nodes]
            constant = constant - self.shrinking.out_of_service(stock[own], self.decisions.stage[own])
        return constant + np.where(arrived >= 0, flat[arrived], 0) - np.where(expired >= 0, flat[expired], 0)

    def increments(self, stock: Floats) -> Floats:
        """What each decision adds to its parent's stock."""
        return stock - np.vstack([self.origin, stock[self.decisions.parent[1:]]])

    def settled(self, stock: Floats, lean: Floats | None = None) -> Floats:
        """The least stock above the given one that never falls and opens the gates it uses, within its bounds.

        It removes no more than it may, and closes a site only where that stays empty from then on. With a `lean`
        (columns,), it first adds that and rounds down, and does so to a facility's removals of all vintages together.
        """
        stock = np.where(self.movable[self.decisions.stage], np.clip(stock, self.origin, self.ceiling), self.origin)
        wished = stock[:, self.column_kind == REMOVAL]
        if lean is not None:
            stock = np.floor(stock + lean)
        if self.given:
            self._follow(*self.given, stock)
        gated = np.flatnonzero(self.gate >= 0)
        np.maximum.at(stock.T, self.gate[gated], np.minimum(stock[:, gated] - self.origin[gated], 1).T)
        stock = self.decisions.along_paths(np.maximum, stock)
        if self.shrinking:
            self._remove(self.shrinking, stock, self.decisions.along_paths(np.maximum, wished), lean)
            if (closings := self.column_kind == CLOSING).any():
                stock[:, closings] = np.minimum(stock, self._may_close(self.shrinking, stock))[:, closings]
        return stock

    def _follow(self, stages: Bools, added: Floats, stock: Floats) -> None:
        for stage, level in enumerate(self.decisions.levels):
            before = stock[self.decisions.parent[level]] if stage else self.origin
            own = np.minimum(before + added[level], self.ceiling[level])
            stock[level] = own if stages[stage] else np.maximum(stock[level], before)

    def closing_idle(self, stock: Floats) -> Floats:
        """A settled stock in which the sites that stay empty also close, where that pays and breaks no more rules."""
        if not self.shrinking or not (closes := self.shrinking.closing >= 0).any():
            return stock
        closed = stock.copy()
        columns, pays = self.shrinking.closing[closes], self.shrinking.pays[self.decisions.stage][:, closes]
        closed[:, columns] = np.maximum(stock[:, columns], pays * self._may_close(self.shrinking, stock)[:, columns])
        closed = self.settled(closed)
        return closed if self.broken(closed).sum() <= self.broken(stock).sum() else stock

    def _remove(self, shrinking: Shrinking, stock: Floats, wished: Floats, lean: Floats | None) -> None:
        """Keep as many units out of service as the `wished` removals do. What one vintage lacks, another gives.

        At a stage that a user has fixed, each facility removes as many as were given, of whichever vintage.
        """
        columns, alive = shrinking.columns, shrinking.vintages.alive
        for stage, level in enumerate(self.decisions.levels if len(columns) else ()):
            before = stock[self.decisions.parent[level]][:, columns] if stage else np.zeros((1, len(columns)))
            wish = (wished[level] - before) * alive[stage]
            fixed = self.given[1][level, columns] if self.given and self.given[0][stage] else None
            counts = shrinking.by_facility(wish if fixed is None else fixed)
            if lean is not None:
                counts, wish = np.floor(counts + lean[shrinking.removal]), wish.round()
            room = shrinking.room(stock, self.origin, level, before)
            stock[level, columns] = before + shrinking.spread(counts, room, wish)

    def _may_close(self, shrinking: Shrinking, stock: Floats) -> Floats:
        """In the closings' columns, whether the site was open a stage ago and is unused from then on."""
        decisions, closes, increments = self.decisions, np.flatnonzero(shrinking.closing >= 0), self.increments(stock)
        used = np.maximum(self.in_service(stock)[decisions.first_node], increments[:, : self.facilities])[:, closes]
        for level in decisions.levels[:0:-1]:
            np.maximum.at(used, decisions.parent[level], used[level])
        allowed, was_open = np.ones(self.shape), (stock - increments)[:, self.gate[closes]]
        np.minimum.at(allowed.T, shrinking.closing[closes], np.minimum(1 - used, was_open).clip(0).T)
        return allowed

    def least_stock(self, needed: Floats) -> Floats:
        """The least stock that has `needed` units in service, wherever an order can still arrive; it may pass `upper`.

        This is the paper's Proposition 2; (nodes, facilities) in, (decisions, columns) out.
        """
        stock = np.tile(self.origin, (len(self.decisions), 1))
        flat, extra = stock.reshape(-1), needed.ravel() - self.units.constant
        for level, entries in zip(self.decisions.levels, self._arrivals, strict=True):
            if level.start:
                stock[level] = stock[self.decisions.parent[level]]
            expired = self.expired.ravel()[entries]
            np.maximum.at(
                flat, self.arrived.ravel()[entries], extra[entries] + np.where(expired >= 0, flat[expired], 0)
            )
        return stock

    def broken(self, stock: Floats) -> Bools:
        """The rules, cuts apart, that the stock breaks; (rows,)."""
        return (self.rows(stock) < -self.slack) & ~self.is_cut

    def reduced_costs(self, weight: Floats, rent: Floats, rows: Floats) -> Floats:
        """What one more of each entry of the stock adds to the Lagrangian; `rent` is paid for each unit in service."""
        price = self.cost.matrix.T @ weight - self.units.matrix.T @ rent.ravel() - self.rows.matrix.T @ rows
        return price.reshape(self.shape)

    @cached_property
    def is_users(self) -> Bools:
        """The rows that state a user's rule."""
        return self.labels.are(*(name for name, kind in self.kinds.items() if kind.about))

    def rules_prices(self, prices: Floats) -> Floats:
        """The rows' prices, with that of each cut that restates a user's rule given to that rule too."""
        cuts, prices = self.labels.are(WHOLE_RULE), np.nan_to_num(prices)
        prices[np.flatnonzero(self.is_users)[self.labels.item[cuts]]] += prices[cuts]
        return prices

    @cached_property
    def hosts(self) -> Ints:
        """For each row, the latest node that decides one of its variables."""
        return self.rows.largest(self.decisions.owner[self.rows.matrix.indices // len(self.origin)])

    @cached_property
    def _arrivals(self) -> list[Ints]:
        """For each stage, the entries of `arrived` that refer to its decisions."""
        entries = np.flatnonzero(self.arrived >= 0)
        stage = self.decisions.stage[self.arrived.ravel()[entries] // len(self.origin)]
        return [entries[stage == t] for t in range(len(self.upper))]
