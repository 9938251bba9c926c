"""The user's own linear rules on a plan's decisions, as rows along the paths of one tree."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by

QUANTITIES = ("units", "ordered", "removed", "open")  # the last is of sites, and the others of facilities
UNITS, ORDERED, REMOVED, OPEN = range(len(QUANTITIES))
BY_ROW, BY_TERM = ("name", "node", "least"), ("row", "quantity", "place", "item", "factor")


@dataclass(frozen=True, eq=False)
class OwnRules:
    """Each row holds the sum of its terms, `factor * quantity[place, item]`, at `least` or above."""

    names: tuple[str, ...]
    sites: tuple[int, ...]  # those whose opening any row counts, which makes it a decision
    alike: bool  # whether every scenario has the same rows
    name: Ints  # (rows,) a position in `names`
    node: Ints  # (rows,) the last on the path of its terms
    least: Floats
    row: Ints  # (terms,), rising
    quantity: Ints
    place: Ints  # a node
    item: Ints
    factor: Floats

    def sums(self, values: Sequence[Floats], gross: bool = False) -> Floats:
        """Of each row's terms, or else without their signs. `values` has an array (nodes, items) for each quantity."""
        counts = np.zeros(len(self.row))
        for kind, table in enumerate(values):
            own = self.quantity == kind
            counts[own] = table[self.place[own], self.item[own]]
        return sum_by(self.row, abs(self.factor * counts) if gross else self.factor * counts, len(self.node))

    def at(self, nodes: Ints) -> "OwnRules":
        """The rows of some nodes, which are in rising order and have their ancestors among them."""
        rows = np.isin(self.node, nodes)
        terms = rows[self.row]
        return OwnRules(
            self.names, self.sites, self.alike, self.name[rows], np.searchsorted(nodes, self.node[rows]),
            self.least[rows], (rows.cumsum() - 1)[self.row[terms]], self.quantity[terms],
            np.searchsorted(nodes, self.place[terms]), self.item[terms], self.factor[terms],
        )  # fmt: skip

    @cached_property
    def digest(self) -> str:
        """SHA-256 of it all, in hexadecimal."""
        digest = hashlib.sha256(json.dumps([self.names, self.sites, self.alike]).encode())
        for name in (*BY_ROW, *BY_TERM):
            digest.update(np.ascontiguousarray(getattr(self, name) + 0.0, "<f8").data)
        return digest.hexdigest()

    @property
    def titles(self) -> list[str]:
        """The names of the constraints, without their indices."""
        return list(dict.fromkeys(name.partition("[")[0] for name in self.names))
