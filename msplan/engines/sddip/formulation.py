"""The problem of one stage, derived from the model's parts at a node that stands for each outcome.

Along a path, a variable of the design is known by its *coordinate*, stage * columns + column. The state after a stage
is the coordinates that are decided by then and used later, then their binary digits if any, then a CVaR threshold.
Under stagewise risk a stage blends its own cost against the threshold that it is given. Under nested risk it blends
its outcomes' futures itself, and the threshold in the state stays 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msplan.engines.sddip.outcomes import Outcomes
from msplan.model.affine import Affine
from msplan.model.matrix import Builder, FlowColumns, Matrix, add_service, link_rows
from msplan.model.model import Model
from msplan.model.program import Program
from msplan.model.service import Service
from msplan.problem.arrays import Floats, Ints

NONE = np.zeros(0, np.int64)
ELASTIC = 1e3  # the price, in units' costs for each stage, of breaking a row by a unit where a state can leave no way


@dataclass(frozen=True, eq=False)
class Form:
    matrix: Matrix
    given: Ints  # the columns that copy the state before
    state: Ints  # the columns of the state after
    digits: slice  # where that state holds its binary digits
    tail: float  # the price of excess, and so the most that a unit of the given threshold can save


class Formulation:
    def __init__(self, model: Model, program: Program, outcomes: list[Outcomes], binary: bool) -> None:
        self.model, self.program, self.outcomes, self.binary = model, program, outcomes, binary
        design, variables, tree = model.design, program.variables, program.tree
        self.width, source = design.shape[1], variables.source[variables.whole]
        self.coordinate = design.decisions.stage[source // self.width] * self.width + source % self.width
        position = np.full(design.ceiling.size, -1)
        position[source] = np.arange(len(source))
        self.cost = design.cost.renumbered(position, len(program)) * (1 / program.scale.money)
        self.of_design = ~program.row_labels.are("tail")
        self.lower, self.upper = np.tile(design.origin, tree.stages), design.upper.ravel()

        self.decided = np.full(tree.stages * self.width, tree.stages)
        self.decided[self.coordinate] = tree.stage[variables.owner[variables.whole]]
        keep = program.row_labels.are("keep")
        rules = self.of_design & ~keep
        self._felt = np.maximum.reduce([
            self._last_use(program.rows[rules], tree.stage[program.host[rules]]),
            self._last_use(program.capacity, np.repeat(tree.stage, program.service.periods * design.facilities)),
            self._last_use(self.cost, tree.stage),
        ])  # fmt: skip
        self.used = np.maximum(self._felt, self._last_use(program.rows[keep], tree.stage[program.host[keep]]))
        self.used = np.maximum(self.used, np.arange(len(self.used)) // self.width)
        # Whether every state leaves a way on: by building at once, or because it was made to provide for all.
        self.has_recourse = design.immediate and bool(design.is_cut.all())
        # Whether a chain of reroutings then bounds the worth of capacity. Links can make it worth any amount.
        self._reroutes = self.has_recourse and not len(program.service.links)

    def state(self, t: int) -> Ints:
        """The coordinates in the state after stage t."""
        return np.flatnonzero((self.decided <= t) & (self.used > t))

    def is_monotone(self, t: int) -> bool:
        """Whether more stock after stage t can only cost the future more, because it is merely a floor for the next."""
        return bool((self._felt[self.state(t)] <= t).all())

    def form(self, t: int, node: int) -> Form:
        program, risk, build, last = self.program, self.model.risk, Builder(), t + 1 == len(self.outcomes)
        on_mean, on_threshold, on_excess = (np.r_[part, 0.0] for part in risk.blend)
        weight, tail = (1.0, 0.0) if risk.nested else (on_mean[t], float(on_excess[t]))
        cost, before, own, after = (
            self.cost[node : node + 1],
            self.state(t - 1),
            np.flatnonzero(self.decided == t),
            self.state(t),
        )
        price, column = np.zeros(len(self.decided)), np.full(len(self.decided), -1)
        price[self.coordinate[cost.matrix.indices]] = weight * cost.matrix.data
        column[own] = build.columns("own", price[own], self.lower[own], self.upper[own], whole=True)
        column[before] = build.columns("given", price[before], self.lower[before], self.upper[before])
        columns = column[self.coordinate]
        given_digits, digits = self._expand(build, before, column, False), self._expand(build, after, column, True)

        highest = self._highest * (on_threshold > 0) * (not risk.nested)
        given_threshold = build.columns("given threshold", [0.0], 0.0, highest[t])
        threshold = build.columns("threshold", [on_threshold[t + 1]], 0.0, highest[t + 1])
        chance = np.zeros(0) if last else self.outcomes[t + 1].probability
        future = build.columns("future", chance * (on_mean[t + 1] if risk.nested else 1))
        if risk.nested and on_threshold[t + 1]:
            rows = build.rows("tail", np.zeros(len(chance)))
            build.put(rows, build.columns("future excess", chance * on_excess[t + 1]), 1.0)
            build.put(rows, build.columns("own threshold", [on_threshold[t + 1]]), 1.0)
            build.put(rows, future, -1.0)

        stuck = t > 0 and not (self.has_recourse and len(own))
        flows, way_out = self._serve(build, program.service.at(np.array([node])), node, weight, columns, stuck)
        if tail:
            row = build.require("risk", -cost, columns)
            build.put(row, np.r_[build.columns("excess", [tail]), given_threshold], 1.0)
            build.put(row, np.r_[flows.column, way_out], -np.r_[flows.price, np.full(len(way_out), self._dear)])
        hosted = self.of_design & (program.host == node)
        rows = build.require("rows", program.rows[hosted], columns)
        if stuck:  # a stock can always stay, and breaking these would leave a later stage less than no units
            rows = rows[~program.row_labels.are("keep", "removable")[hosted]]
            build.put(rows, build.columns("broken", np.full(len(rows), self._dear)), 1.0)
        self._provide(build, t, columns, stuck)
        return Form(
            matrix=build.finish(weight * float(cost.constant[0])),
            given=np.r_[column[before], given_digits, given_threshold] if t else NONE,
            state=np.r_[column[after], digits, threshold],
            digits=slice(len(after), len(after) + len(digits)),
            tail=tail,
        )

    def _last_use(self, rows: Affine, stage: Ints) -> Ints:
        last = np.full(len(self.decided), -1)
        np.maximum.at(last, self.coordinate[rows.matrix.indices], np.repeat(stage, np.diff(rows.matrix.indptr)))
        return last

    @cached_property
    def _highest(self) -> float:
        return self.model.largest_cost() / self.program.scale.money

    @cached_property
    def _dear(self) -> float:
        """Above any chain of reroutings. Paying it instead of meeting a row is a relaxation, so bounds hold."""
        service = self.program.service
        chain = 1 + (min(service.facilities, service.demand.shape[1]) + 1) * service.cost[
            np.isfinite(service.cost)
        ].max(initial=0)
        return float(chain + (0 if self._reroutes else ELASTIC * len(self.outcomes)))

    def _expand(self, build: Builder, coordinates: Ints, column: Ints, whole: bool) -> Ints:
        """The binary digits of what each coordinate has added, if the state has them."""
        chosen = coordinates if self.binary else NONE
        counts = [int(span).bit_length() for span in (self.upper - self.lower)[chosen]]
        digits = build.columns("digits", np.zeros(sum(counts)), 0.0, 1.0, whole)
        sums = build.rows("digits", self.lower[chosen], self.lower[chosen])
        build.put(sums, column[chosen], 1.0)
        build.put(np.repeat(sums, counts), digits, [-(2.0**place) for count in counts for place in range(count)])
        return digits

    def _serve(
        self, build: Builder, service: Service, node: int, weight: float, columns: Ints, elastic: bool
    ) -> tuple[FlowColumns, Ints]:
        """A node's flows, and the columns by which it may serve nobody at all if it is `elastic`."""
        flows = add_service(build, service, np.array([weight]), self._capacity(node, node + 1), columns, idle=True)
        rows = build.rows_of["demand"][:, service.mandatory & elastic].ravel()
        signs = np.ones(len(rows))
        if elastic and len(service.links):
            missed = _missed_without_flows(service)
            rows, signs = np.r_[rows, build.rows_of["links"][missed != 0]], np.r_[signs, missed[missed != 0]]
        way_out = build.columns("way out", np.full(len(rows), self._dear * (weight if self._reroutes else 1)))
        build.put(rows, way_out, signs)
        return flows, way_out

    def _capacity(self, start: int, stop: int) -> Affine:
        """In each period of the nodes from `start` to `stop`."""
        count = self.program.service.periods * self.program.service.facilities
        return self.program.capacity[start * count : stop * count]

    def _provide(self, build: Builder, t: int, columns: Ints, elastic: bool) -> None:
        """Where stage t has the last say on a later stage's capacity, it must leave each outcome a way to be served."""
        service = self.program.service
        for later in range(t + 1, len(self.outcomes)):
            for node in self._demanding(later).tolist() if self._last_say[later] == t else ():
                needs = service.at(np.array([node]))
                if not len(service.links):  # a link may call for other demand to be served too
                    needs.demand[:, ~service.mandatory] = 0
                self._serve(build, needs, node, 0.0, columns, elastic)

    @cached_property
    def _last_say(self) -> list[int]:
        """For each stage, the last one that decides on its capacity."""
        used = (self._capacity(level.start, level.stop).matrix.indices for level in self.program.tree.levels)
        return [self.decided[self.coordinate[each]].max(initial=-1) for each in used]

    def _demanding(self, t: int) -> Ints:
        """Nodes of stage t such that any capacity that can serve them can serve all its outcomes."""
        nodes = self.outcomes[t].node
        service = self.program.service.at(nodes)
        if not service.mandatory.any() and not _missed_without_flows(service).any():
            return NONE
        reach = service.incidence(service.tariff[0]) @ service.mandatory.astype(float)
        size, required = service.size.reshape(len(nodes), -1), service.required.reshape(len(nodes), -1)
        if len(service.links) or not np.isin(reach, (0, service.mandatory.sum())).all() or (size != size[0]).any():
            return nodes
        return nodes[np.unique(required.argmax(0))]  # in each period, the customers are as good as one


def _missed_without_flows(service: Service) -> Floats:
    """For each of the rows "links", the sign of what it lacks if nothing flows; 0 if it holds then."""
    links, (_, (slot, link)) = service.links, link_rows(service)
    excess = links.excess(np.zeros(links.level.shape), service.hours)[slot, link]
    return np.sign(np.where(links.exact[link], excess, np.maximum(excess, 0)))
