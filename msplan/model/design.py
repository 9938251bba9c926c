"""The design: what is ordered when, as sparse rows over each decision's cumulative orders.

Its variables are the *stock*, an array (decisions, columns) that never falls along a path. The first columns are the
facilities: their initial units plus all that has been ordered so far. Features may add further columns. Two affine
maps lead from the stock to the units in service and to each node's own cost.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.model.decisions import Decisions
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.tolerance import TOLERANCE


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
    gate: Ints  # (facilities,) a column that must be 1 before the facility orders, or -1
    delay: Ints  # (facilities,) the stages from an order to its service
    # units[n, i] = a constant + stock.flat[arrived[n, i]] - stock.flat[expired[n, i]], less any term at -1
    arrived: Ints
    expired: Ints
    units: Affine  # (nodes x facilities,)
    cost: Affine  # (nodes,), less the income and plus the lift
    # (stages,) what every node of a stage pays on top, so that no cost is negative. It adds its sum to any objective.
    lift: Floats
    rows: Affine  # each is at least 0
    labels: Labels  # of the rows
    kinds: Mapping[str, Kind]
    names: tuple[str, ...]  # of the columns
    is_cut: Bools  # (rows,) whether every plan satisfies the row anyway

    @property
    def facilities(self) -> int:
        return len(self.delay)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.decisions), len(self.origin)

    @cached_property
    def ceiling(self) -> Floats:
        """`upper` for each decision."""
        return self.upper[self.decisions.stage]

    @cached_property
    def next_at_site(self) -> Ints:
        """For each facility the next with the same gate, in a circle."""
        next_at_site = np.arange(self.facilities)
        for gate in np.unique(self.gate[self.gate >= 0]):
            members = np.flatnonzero(self.gate == gate)
            next_at_site[members] = np.roll(members, -1)
        return next_at_site

    @cached_property
    def memory(self) -> Ints:
        """For each facility whose units expire within the tree, the stages that they serve; and else 1."""
        arrived, expired = (self.decisions.stage[each[-1] // self.shape[1]] for each in (self.arrived, self.expired))
        return np.where(self.expired[-1] >= 0, arrived - expired, 1)

    @cached_property
    def immediate(self) -> bool:
        """Whether each node's units in service are simply its decision's stock."""
        own = self.decisions.of_node[:, None] * len(self.origin) + np.arange(self.facilities)
        return bool((self.arrived == own).all() and (self.expired < 0).all() and not self.units.constant.any())

    @cached_property
    def most_units(self) -> Floats:
        """(nodes, facilities)."""
        return -(-self.units).least(np.broadcast_to(self.origin, self.shape), self.ceiling).reshape(self.arrived.shape)

    def in_service(self, stock: Floats, nodes: slice | Sequence[int] = slice(None)) -> Floats:
        """`units` at some nodes; (nodes, facilities)."""
        flat, arrived, expired = stock.ravel(), self.arrived[nodes], self.expired[nodes]
        constant = self.units.constant.reshape(self.arrived.shape)[nodes]
        return constant + np.where(arrived >= 0, flat[arrived], 0) - np.where(expired >= 0, flat[expired], 0)

    def increments(self, stock: Floats) -> Floats:
        """What each decision adds to its parent's stock."""
        return stock - np.vstack([self.origin, stock[self.decisions.parent[1:]]])

    def settled(self, stock: Floats) -> Floats:
        """The least stock above the given one that never falls and opens the gates it uses, within its bounds."""
        stock = np.where(self.movable[self.decisions.stage], np.clip(stock, self.origin, self.ceiling), self.origin)
        gated = np.flatnonzero(self.gate >= 0)
        np.maximum.at(stock.T, self.gate[gated], np.minimum(stock[:, gated] - self.origin[gated], 1).T)
        return self.decisions.along_paths(np.maximum, stock)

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
    def hosts(self) -> Ints:
        """For each row, the latest node that decides one of its variables."""
        return self.rows.largest(self.decisions.owner[self.rows.matrix.indices // len(self.origin)])

    @cached_property
    def slack(self) -> Floats:
        """What the rule for fitting forgives each row."""
        return TOLERANCE * abs(self.rows.constant)

    @cached_property
    def _arrivals(self) -> list[Ints]:
        """For each stage, the entries of `arrived` that refer to its decisions."""
        entries = np.flatnonzero(self.arrived >= 0)
        stage = self.decisions.stage[self.arrived.ravel()[entries] // len(self.origin)]
        return [entries[stage == t] for t in range(len(self.upper))]
