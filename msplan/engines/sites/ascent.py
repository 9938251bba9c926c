"""Move the multipliers along averaged subgradients, to raise the bound or to lead the sites to one whole plan.

Each multiplier's step is in proportion to its node's weight and to its row's relative violation. The average of the
sites' plans tends to an optimum of the stronger relaxation, so it shows which covers are broken.
"""

import copy
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from msplan.engines import tuning
from msplan.engines.sites.arrays import in_lanes
from msplan.engines.sites.covers import Covers, Separator
from msplan.engines.sites.decomposition import Decomposition, Multipliers, Response
from msplan.engines.sites.origins import Origins
from msplan.engines.sites.steps import move, move_values
from msplan.model.design import GATE
from msplan.model.model import Model, Prices
from msplan.problem.arrays import Floats, ratio, sum_by
from msplan.search.work import SEPARATION_ENTRY, SITE_STEP, SITE_VALUE, STAGE
from msplan.solvers.simd import aligned
from msplan.workers import SERIAL, Workers


class Position(NamedTuple):
    """Where an ascent stands. It can go on from there as long as it has the same covers."""

    now: Multipliers
    averages: Multipliers
    sums: tuple[Floats, Floats, Floats, Floats]  # the recent stocks, costs, traffic and tails
    tail: Floats
    centre: Floats  # the sites' average plan; (columns, decisions)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (*self.now, *self.averages, *self.sums, self.centre))


class Ascent:
    """A `pace` yields the progress, from 0 to 1, before each step. It must do so alike on every rank."""

    def __init__(self, model: Model, prices: Prices, workers: Workers = SERIAL) -> None:
        self.model, self.sites, design = model, Decomposition(model, workers), model.design
        self.bound, self.steps, self._on_rows = 0.0, 0, 1.0
        self.restart = tuning.HUB_RESTART if model.service.is_hub.any() else tuning.RESTART
        self._within = 0.0  # the bound of the branch in hand
        self.ticks = 0.0  # of the work so far, which is alike on every rank
        further = Origins(model, self.sites.problem).broken if model.service.is_hub.any() else lambda solution: ()
        self._separator, self._recorded = Separator(self.sites.problem, design.next_at_site, further), 0
        self._largest = design.rows.largest(abs(design.rows.matrix.data))
        self._per_row = ratio(np.ones(1), abs(design.rows.matrix).sum(1))
        self._per_cover = np.zeros(0)
        self._set_tail(model.risk.allowed(np.nan_to_num(prices.tail, posinf=0)))
        self.now = self._from_prices(prices)
        self.sites.limit(self.now.value)
        self._averages = Multipliers._make(aligned(2, *part.shape) for part in self.now)
        # Sums since the tail last moved: of the stock, the cost of the flows, and the worth of unmet demand.
        self._stocks, self._costs = np.zeros(self.sites.stock.shape), aligned(2, len(self.sites.weight))
        self._traffic = np.zeros(self.now.links.shape)  # the recent flows through each link, whatever their sign
        self._tail_averages = np.zeros((3, len(self.tail)))  # of a node's excess, its family's cost, and the noise

    @property
    def stock(self) -> Floats:
        """The sites' recent plans, averaged; (decisions, columns)."""
        return self.model.design.settled(self.sites.centre.T)

    @property
    def subtree_mass(self) -> Floats:
        """The weight of each decision's subtree."""
        return self.model.design.decisions.subtree_sums(self._decision_mass)

    def fork(self, workers: Workers = SERIAL) -> "Ascent":
        """A copy that goes its own way."""
        twin = copy.copy(self)
        twin.sites, twin._recorded = self.sites.fork(workers), 0
        twin.resume(self.position())
        return twin

    def position(self) -> Position:
        sums = self._stocks, self._costs, self._traffic, self._tail_averages
        return copy.deepcopy(Position(self.now, self._averages, sums, self.tail, self.sites.centre))

    def resume(self, position: Position) -> None:
        self.now, self._averages, sums, tail, self.sites.centre = copy.deepcopy(position)
        self._stocks, self._costs, self._traffic, self._tail_averages = sums
        self._set_tail(tail)

    def climb_within(self, span: tuple[Floats, Floats], pace: Iterable[float]) -> float:
        """A bound on the plans whose stock is within `span`, which is its least and its most (columns, decisions)."""
        sites, free = self.sites, self.sites.penalty
        sites.span, sites.penalty, self._within = span, np.full(len(free), tuning.BRANCH_PENALTY), 0.0
        self.climb(pace, tuning.BRANCH_SHARE * self.restart, covers_from=1.0)
        sites.span, sites.penalty = None, free
        return sites.workers.broadcast(self._within)  # all ranks must branch alike, to the last digit

    def climb(self, pace: Iterable[float], share: float = 1.0, covers_from: float = 0.0) -> None:
        """Raise the bound, in steps that fall geometrically from a `share` of the first."""
        first, done, separated = share * tuning.FIRST_STEP, 0.0, 0.0
        self._on_rows = tuning.ON_WARM_ROWS if share < 1 else 1.0
        for count, progress in enumerate(pace):
            averaging, done = max((progress - done) / tuning.AVERAGED, 1 / (count + 1)), progress
            self._step(first * (tuning.LAST_STEP / first) ** progress, min(averaging, 1), covers_from <= progress < 0.9)
            if self._recorded >= tuning.SEPARATION and not self.sites.span and progress > separated + 0.01:
                separated = progress
                self._renew_covers()

    def lean(self, stock: Floats, share: float) -> None:
        """Move the average plan a `share` of the way to `stock`."""
        self.sites.centre += share * (stock.T - self.sites.centre)

    def dive(self, pace: Iterable[float], strength: float = 1.0) -> Floats:
        """Charge each site more and more for leaving its average plan, until all agree; (decisions, columns).

        The sites that are most nearly decided settle first, and the prices lead the others to fit in with them.
        A decision pays for its whole subtree, so that early ones settle before later ones.
        """
        mass, done, self._on_rows = self.subtree_mass, 0.0, 1.0
        for progress in pace:
            self.sites.penalty = (
                strength * tuning.FIRST_PENALTY * (tuning.LAST_PENALTY / tuning.FIRST_PENALTY) ** progress * mass
            )
            self._step(tuning.DIVE_STEP, min((progress - done) / tuning.DIVE_AVERAGED, 1), False)
            done = progress
        design = self.model.design
        lean = np.where(design.column_kind <= GATE, tuning.GENEROSITY, 1 - tuning.GENEROSITY)
        return design.closing_idle(design.settled(self.stock, lean))

    def _step(self, size: float, averaging: float, record: bool) -> None:
        sites, now, averages = self.sites, self.now, self._averages
        response = sites.respond(now, record)
        if sites.span:  # a branch has few steps, and each may be its best
            self._within = max(self._within, sites.bound(now, response))
        elif self.steps % tuning.PERIOD == 0:
            self.bound = max(self.bound, sites.bound(now, response))
        self.steps, self._recorded = self.steps + 1, self._recorded + record
        sites.centre += averaging * (response.stock - sites.centre)
        self._stocks += response.stock
        self._costs[0] += response.carrying
        step = size * self._mass
        least = -1e300 if len(sites.links) else 0.0  # a link can make serving pay even without a value
        move_values(
            now.value, averages.value, response.served, sites.problem.demand, least, sites.most, step, self._costs[1]
        )
        self._move_others(response, size, step)
        self.ticks += response.ticks + SITE_STEP + SITE_VALUE * (now.value.size + response.stock.size + len(now.covers))
        if self.steps % tuning.PERIOD == 0 and self.model.risk.weight.any():
            self._move_tail(size)
            self.ticks += SITE_STEP + 6 * STAGE * len(self.model.risk.weight)

    def _move_others(self, response: Response, size: float, step: Floats) -> None:
        sites, now, averages = self.sites, self.now, self._averages
        if len(now.rows):
            broken = (sites.rows @ response.stock.ravel() + sites.row_constant) * -self._per_row
            move(now.rows, averages.rows, np.minimum(np.maximum(broken, -2), 2), size * self._on_rows * self._row_mass)
        if len(now.covers):
            broken = (response.activity - sites.covers.level) * self._per_cover
            move(now.covers, averages.covers, broken, step[sites.covers.node])
        if len(sites.links):
            self._move_links(response, step)
        if len(now.cap):
            # A cap that nobody pays above is too high to matter, and drifts down.
            excess = np.where(response.capped[0] > 0, -tuning.ON_CAPS * response.capped[1], -0.1)
            move(now.cap, averages.cap, excess, step, 1e-9 * self._mass)

    def _move_links(self, response: Response, step: Floats) -> None:
        """By each row's excess over the flows that it holds."""
        (links, mix), tolls, hours = (self.sites.links, self.sites.mix), self.now.links, self.model.service.hours
        sent, shares, holds = response.sent[:, : len(tolls)], links.shares(hours), np.isfinite(links.level)
        usage = (mix @ sent).T
        self._traffic += max(1 / self.steps, 0.02) * ((abs(mix) @ sent).T - self._traffic)
        self._costs[1, : len(tolls)] += (tolls * usage).sum(1) - links.worth(tolls)
        traffic = links.gathered(self._traffic * shares, len(hours)) + tuning.LEAST_TRAFFIC
        excess = np.clip(np.where(holds, links.excess(usage, hours), 0) / traffic, -1, 1)
        size = links.gathered(np.broadcast_to(step[: len(tolls), None], tolls.shape), len(hours)) * shares
        move(tolls, self._averages.links, excess, tuning.ON_LINKS * size, np.where(links.exact, -np.inf, 0))
        tolls[:] = links.allowed(tolls, hours)
        self.ticks += SITE_STEP / 2 + SITE_VALUE * (3 * tolls.size + sent.size)

    def _renew_covers(self) -> None:
        """Drop the covers that have no price, and add those that the recorded solutions break on average."""
        sites, kept = self.sites, self.now.covers > 0
        new, ticks = self._separator.broken(sites.take_solutions() / self._recorded, self._mass, sites.workers)
        self.ticks += ticks + SEPARATION_ENTRY * sites.covers.matrix.nnz
        covers = Covers.join([sites.covers.where(kept), new])
        distinct, self._recorded = covers.distinct(), 0
        sites.set_covers(covers.where(distinct))
        self.now, self._averages = (
            each._replace(
                covers=np.insert(each.covers[..., kept], [kept.sum()] * len(new.level), 0, -1).take(distinct, -1)
            )
            for each in (self.now, self._averages)
        )
        # Covers that overlap pull together, and one over many units swings widely.
        covers = sites.covers
        self._per_cover = tuning.ON_COVERS / np.sqrt(
            covers.overlap() * covers.length * np.maximum(covers.level, covers.length)
        )

    def _set_tail(self, tail: Floats) -> None:
        tree, design = self.model.risk.tree, self.model.design
        self.tail, weight = tail, self.model.risk.weights(tail)
        self.sites.set_weight(weight)
        mass = np.maximum(weight, 0.03 * np.maximum(tree.probability, 1e-3 / len(tree)))
        hours = self.model.service.hours
        self._weight, self._node_mass, self._decision_mass = weight, mass, design.decisions.total(mass)
        self._mass = in_lanes(np.outer(mass, np.maximum(hours, 1 / len(hours)) ** tuning.BY_HOURS).ravel())
        self._row_mass = ratio(self._decision_mass[design.decisions.of_node[design.labels.node]], self._largest)

    def _move_tail(self, size: float) -> None:
        """Towards the children that cost more than their family's tail. A node's multipliers follow its weight.

        This subgradient is a sum over all sites and seldom noisy, so its steps fall more slowly than the others.
        """
        model, sites, tree, before = self.model, self.sites, self.model.risk.tree, self._weight
        service, (carrying, worth) = model.service, self._costs[:, : model.service.slots]
        cost = sites.cost @ self._stocks.ravel() + (service.mean(carrying) + service.by_node(worth) / self._node_mass)
        values, mass = cost / tuning.PERIOD + model.design.cost.constant / model.scale.money, self._node_mass
        values = tree.subtree_sums(mass * values) / mass if model.risk.nested else values
        self._costs[:] = self._stocks[:] = 0
        mean = ratio(*(sum_by(tree.parent[1:], (self.tail * each)[1:], len(tree)) for each in (values, 1)))[tree.parent]
        excess, (drift, size_of, noise) = values - mean, self._tail_averages
        rate = max(0.1, tuning.PERIOD / self.steps)
        self._tail_averages += rate * (np.array([excess, abs(mean), abs(excess - drift)]) - self._tail_averages)
        excess = ratio(excess + drift, size_of + tuning.CAUTION * noise)
        mass = before[tree.parent] * tree.conditional if model.risk.nested else tree.probability
        self._set_tail(model.risk.allowed(self.tail + tuning.ON_TAIL * size**0.6 * mass * excess))
        growth = in_lanes(service.by_slot(np.where(before > 0, ratio(self._weight, before), 1).clip(0.5, 2)))
        for part, by in (
            (self.now.value, growth),
            (self.now.cap, growth),
            (self.now.links, growth[: service.slots, None]),
            (self.now.covers, growth[sites.covers.node]),
        ):
            part *= by
        sites.limit(self.now.value)

    def _from_prices(self, prices: Prices) -> Multipliers:
        """Each demand is worth its cheapest arc at the prices of capacity. A site's own rows need no price."""
        design, service, (money, amount) = self.model.design, self.model.service, self.model.scale
        capacity, rows = (np.maximum(np.nan_to_num(part, posinf=0), 0) for part in (prices.capacity, prices.rows))
        weight, value = self.sites.weight, np.full(service.demand.shape, np.inf)
        links = service.links.allowed(prices.links, service.hours)
        charge, source = service.charges(capacity, links)
        for n, t in enumerate(service.tariff):
            listed = np.isfinite(service.cost[t])
            offers = weight[n] * service.cost[t, listed] + charge[n, source[listed]]
            np.minimum.at(value[n], service.customer[listed], offers)
        cap, gated = np.zeros((design.shape[1], len(value))), design.gate >= 0
        np.maximum.at(cap, design.gate[gated], capacity.T[gated] * (amount / money))
        members = 1 + (design.shrinking.closing >= 0)[gated] if design.shrinking else None  # a closing counts as one
        cap[np.bincount(design.gate[gated], members, len(cap)) == 1] = np.inf
        on_gate = design.rows.largest(design.rows.matrix.indices % design.shape[1] >= design.facilities)
        in_table = design.is_local & design.rows.largest(
            self.sites.tabled[design.rows.matrix.indices % design.shape[1]]
        )
        implied = (on_gate & ~design.is_users & (~design.is_cut | in_table)) | self.sites.choice.kept
        if design.shrinking:  # the kernels do not keep the rows on a vintage, nor know where removals are barred
            implied &= ~design.labels.are("no_removal")
            shrinking, on_vintage = design.shrinking, design.labels.are("removable", "owned", "no_return")
            implied[on_vintage] &= ~shrinking.mixed[shrinking.vintages.facility[design.labels.item[on_vintage]]]
        value = np.nan_to_num(value, posinf=0) * (amount / money)
        caps = in_lanes(cap[design.column_kind == GATE].T)
        return Multipliers(in_lanes(value), rows * ~implied / money, caps, np.zeros(0), links * (amount / money))
