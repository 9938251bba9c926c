"""A program with its flows written out, as one sparse matrix: the extensive form."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from msplan.model.affine import Affine
from msplan.model.program import Duals, Program
from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise `objective @ x + offset` with `row_lower <= entries @ x <= row_upper`."""

    objective: Floats
    offset: float
    column_lower: Floats
    column_upper: Floats
    whole: Bools
    row_lower: Floats
    row_upper: Floats
    entries: Any  # a SciPy array in compressed columns
    columns_of: dict[str, Ints]  # the latest block of each name
    rows_of: dict[str, Ints]


class Builder:
    """Collects named blocks of columns and rows, and the entries between them."""

    def __init__(self) -> None:
        self.columns_of: dict[str, Ints] = {}
        self.rows_of: dict[str, Ints] = {}
        self._columns: list[Floats] = [np.zeros((4, 0))]
        self._rows: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[list[np.ndarray]] = [[np.zeros(0, np.int64)] * 2 + [np.zeros(0)]]

    def columns(
        self, name: str, cost: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, whole: ArrayLike = False
    ) -> Ints:
        self.columns_of[name] = self._block(self._columns, cost, lower, upper, whole)
        return self.columns_of[name]

    def rows(self, name: str, lower: ArrayLike, upper: ArrayLike = np.inf) -> Ints:
        self.rows_of[name] = self._block(self._rows, lower, upper)
        return self.rows_of[name]

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        parts = [part.ravel() for part in np.broadcast_arrays(rows, columns, values)]
        self._entries.append([part[parts[2] != 0] for part in parts])

    def require(self, name: str, expressions: Affine, columns: Ints) -> Ints:
        """Rows that hold `expressions` at 0 or above, where variable v is the column `columns[v]`."""
        rows, entries = self.rows(name, -expressions.constant), expressions.matrix.tocoo()
        self.put(rows[entries.row], columns[entries.col], entries.data)
        return rows

    def finish(self, offset: float = 0.0) -> Matrix:
        objective, lower, upper, whole = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        entries = sparse.csc_array((values, (rows, columns)), (len(row_lower), len(objective)))
        return Matrix(
            objective, offset, lower, upper, whole > 0, row_lower, row_upper, entries, self.columns_of, self.rows_of
        )

    @staticmethod
    def _block(blocks: list[Floats], *parts: ArrayLike) -> Ints:
        arrays = np.broadcast_arrays(*parts)
        first = sum(block.shape[1] for block in blocks)
        blocks.append(np.array([array.ravel() for array in arrays], float))
        return first + np.arange(arrays[0].size).reshape(arrays[0].shape)


class FlowColumns(NamedTuple):
    column: Ints
    node: Ints
    arc: Ints
    price: Floats  # in the node's cost
    slot: Ints


def add_service(
    build: Builder, service: Service, weight: Floats, capacity: Affine, columns: Ints, idle: bool = False
) -> FlowColumns:
    """Every node's flows, with the rows "demand", "capacity" and "links". `idle` keeps those that meet no demand."""
    slot, arc = np.nonzero(service.open_arcs(slice(None)) & ((service.demand > 0) | idle)[:, service.customer])
    (node, period), real = np.divmod(slot, service.periods), service.is_route[arc]
    price = service.cost[service.tariff[slot], arc] * service.hours[period]
    flows = build.columns("flows", weight[node] * price)
    build.put(build.rows("demand", service.demand, service.demand)[slot, service.customer[arc]], flows, 1.0)
    rows = build.require("capacity", capacity, columns).reshape(service.size.shape)
    build.put(rows[slot[real], service.supplier[arc[real]]], flows[real], -1.0)
    if len(links := service.links):
        (row, first), share, entries = (
            link_rows(service),
            links.shares(service.hours),
            links.usage.T.tocsr()[arc].tocoo(),
        )
        level = links.gathered(share * np.nan_to_num(links.level, posinf=0), service.periods)[first]
        rows = np.r_[build.rows("links", -level, np.where(links.exact[first[1]], -level, np.inf)), -1][row]
        at = slot[entries.row], entries.col
        build.put(rows[at], flows[entries.row], -entries.data * share[at] * (rows[at] >= 0))
    return FlowColumns(flows, node, arc, price, slot)


def link_rows(service: Service) -> tuple[Ints, tuple[Ints, Ints]]:
    """The place among the rows "links" for each slot and link, or -1; and each row's first slot, and its link."""
    links, slots = service.links, np.arange(service.slots)[:, None]
    leader = slots - slots % service.periods * links.pooled
    slot, link = np.nonzero(np.isfinite(links.level) & (leader == slots))
    row = np.full(links.level.shape, -1)
    row[slot, link] = np.arange(len(slot))
    return np.take_along_axis(row, leader, 0), (slot, link)


def link_tolls(service: Service, duals: Floats) -> Floats:
    """From the duals of the rows "links"; (slots, links)."""
    return np.r_[duals, 0.0][link_rows(service)[0]] * service.links.shares(service.hours)


def extensive_form(program: Program, idle: bool = False) -> tuple[Builder, FlowColumns]:
    """The columns "variables" and "flows", and the rows of the service, "ceiling" and "rows"; more may follow."""
    build, given = Builder(), program.variables
    variables = build.columns("variables", given.objective, given.lower, given.upper, given.whole)
    flows = add_service(build, program.service, program.on_service, program.capacity, variables, idle)
    ceiling = np.full(len(program.tree), -1)
    ceiling[program.has_ceiling] = build.require("ceiling", program.ceiling[program.has_ceiling], variables)
    build.put(ceiling[flows.node], flows.column, -flows.price * program.has_ceiling[flows.node])
    build.require("rows", program.rows, variables)
    return build, flows


def extensive_matrix(program: Program) -> Matrix:
    return extensive_form(program)[0].finish(program.offset)


def program_duals(program: Program, matrix: Matrix, duals: Floats) -> Duals:
    """From the duals of the matrix's rows."""
    ceiling = np.zeros(len(program.tree))
    ceiling[program.has_ceiling] = duals[matrix.rows_of["ceiling"]]
    capacity = duals[matrix.rows_of["capacity"]].reshape(program.service.size.shape)
    links = link_tolls(program.service, duals[matrix.rows_of.get("links", slice(0))])
    return Duals(duals[matrix.rows_of["rows"]], capacity, ceiling, links)
