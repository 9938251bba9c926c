"""Flow covers across sites, as rows `matrix @ solution <= level` that the decomposition prices."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from msplan.engines.sites.arrays import CoverEntries, Problem, stretch_starts
from msplan.engines.sites.separation import LARGEST_GROUP, LEAST_DEPTH, Found, Graph, find_covers
from msplan.model.flow_cover import flow_cover
from msplan.problem.arrays import Bools, Floats, Ints, starts
from msplan.search.work import SEPARATION, SEPARATION_ENTRY, SEPARATION_SCAN, lanes
from msplan.solvers.simd import LANES
from msplan.workers import Workers

ENTRIES, LEAST_ENTRIES = 0.2, 100_000  # that one search may add: for each flow, and in any case
EASED = 1e-12  # of a cover's demand, for rounding errors


class Covers(NamedTuple):
    matrix: sparse.csr_array
    members: sparse.csr_array  # (covers, nodes x facilities) 1 for each
    level: Floats
    node: Ints
    length: Floats  # the size in which each counts units

    @classmethod
    def none(cls, problem: Problem) -> "Covers":
        matrix, members = (sparse.csr_array((0, size)) for size in (stretch_starts(problem)[-1], problem.constant.size))
        return cls(matrix, members, np.zeros(0), np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def join(cls, parts: list["Covers"]) -> "Covers":
        fields = list(zip(*parts, strict=True))
        return cls(*(sparse.vstack(each, format="csr") for each in fields[:2]), *map(np.concatenate, fields[2:]))

    def where(self, chosen: Bools | Ints) -> "Covers":
        return Covers._make(part[chosen] for part in self)

    def distinct(self) -> Ints:
        """The first of each set of twins. A level depends on the customers and the count, so it tells them apart."""
        return np.sort(np.unique(self.level + 1j * self.node, return_index=True)[1])

    def overlap(self) -> Floats:
        """For each cover, in how many covers its facilities are on average."""
        return (self.members @ self.members.sum(0)) / self.members.sum(1)

    def by_stretch(self, problem: Problem) -> CoverEntries:
        edges, entries = stretch_starts(problem), self.matrix.tocsc()
        first = entries.indptr[edges].astype(np.int64)
        place = entries.tocoo(copy=False).col - np.repeat(edges[:-1], np.diff(first))
        return CoverEntries(first, place.astype(np.uint32), entries.indices.astype(np.uint32), entries.data)


class Separator:
    def __init__(self, problem: Problem, next_at_site: Ints, further: Callable[[Floats], Iterable[Covers]]) -> None:
        """`further` gives covers of another kind that a solution breaks."""
        self._further = further
        self.problem, self._units = problem, stretch_starts(problem)[1:].reshape(len(problem.gate), -1) - LANES
        routes_of = np.argsort(problem.customer, kind="stable")
        supplier = np.repeat(np.arange(len(problem.gate)), np.diff(problem.first_route))
        self._routes = starts(problem.customer[routes_of], len(problem.demand)), routes_of, supplier, next_at_site
        self._keys = np.random.default_rng(0).integers(1, 2**48, len(problem.gate)).astype(float)

    def broken(self, solution: Floats, mass: Floats, workers: Workers) -> tuple[Covers, float]:
        """The covers that a fractional solution breaks most for their size, at nodes that weigh `mass`; the ticks."""
        problem, (facilities, nodes), routes = self.problem, self.problem.constant.shape, len(self.problem.customer)
        allowed = max(int(ENTRIES * routes * nodes), LEAST_ENTRIES)

        def work(start: int, stop: int) -> tuple[Covers, int]:
            most, customers = (stop - start) * facilities, len(problem.demand)
            graph = Graph(
                *self._routes, np.zeros(routes), np.zeros(facilities), np.zeros(facilities), np.zeros(facilities),
                np.zeros(facilities + 1, np.int64),
                np.zeros(customers), np.zeros(customers + 1, np.int64), np.zeros(LARGEST_GROUP, np.int64),
                self._keys, np.zeros(facilities),
            )  # fmt: skip
            found = Found(
                np.zeros(3, np.int64), np.zeros(most, np.int64), np.full((most, LARGEST_GROUP), -1),
                np.zeros(most), np.zeros(most), np.zeros(most + 1, np.int64),
                np.empty(8 * allowed * (stop - start) // nodes + routes, np.int64),
            )  # fmt: skip
            find_covers(problem, solution, graph, found, start, stop)
            covers = self._as_rows(found, len(solution))
            return covers.where(covers.matrix @ solution - covers.level > LEAST_DEPTH * covers.length), int(
                found.used[2]
            )

        own = workers.map(work, workers.share(nodes), least=1 + 200_000 // (routes + 1))
        parts = [part for each in workers.exchange(own) for part in each]
        covers, scanned = Covers.join([found for found, _ in parts]), sum(count for _, count in parts)
        if further := list(self._further(solution)):
            covers, scanned = Covers.join([covers, *further]), scanned + len(further) * len(solution)
        ticks = SEPARATION + SEPARATION_ENTRY * covers.matrix.nnz + SEPARATION_SCAN * len(solution)
        ticks += SEPARATION_SCAN * scanned / min(len(parts), lanes(workers))
        entries = np.diff(covers.matrix.indptr)
        order = np.argsort((covers.level - covers.matrix @ solution) * mass[covers.node] / entries, kind="stable")
        return covers.where(order[np.cumsum(entries[order]) <= allowed]), ticks

    def _as_rows(self, found: Found, width: int) -> Covers:
        count, entries, _ = found.used
        node, group, length = found.node[:count], found.group[:count], found.length[:count]
        sizes = self.problem.size[group, node[:, None]] * (group >= 0)
        on_units, level, useful = flow_cover(sizes, found.demand[:count], length)
        cut, member = np.nonzero(sizes)
        at, facility = node[cut], group[cut, member]
        position = self._units[facility, at // LANES] + at % LANES
        units = sparse.csr_array((on_units[cut, member], (cut, position)), (count, width))
        flows = sparse.csr_array((np.ones(entries), found.position[:entries], found.first[: count + 1]), (count, width))
        place = at * len(self._keys) + facility
        members = sparse.csr_array((np.ones(len(cut)), (cut, place)), (count, self.problem.constant.size))
        return Covers(flows - units, members, level + EASED * found.demand[:count], node, length).where(useful)
