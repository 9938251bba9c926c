"""The best lower bound so far, and the prices behind it."""

import math
from functools import cached_property

import numpy as np

from msplan.model.model import Model, Prices
from msplan.model.program import Duals, Program
from msplan.model.translation import no_prices, prices_of
from msplan.search.incumbent import Incumbent
from msplan.search.lagrangian import dual_bound
from msplan.search.work import Meter, pricing_ticks
from msplan.workers import Workers

WIDEST_RANGE = 1e5  # of unit sizes, beyond which a library's tolerances swallow the smallest
SOLVER_NOISE = 1e-6  # how far a library's bound may pass a plan's cost before it is disbelieved
WHOLE_NOISE = 1e-7  # of a bound: it must pass a whole number by this much to be rounded up to the next
LIFTED_NOISE = 1e-10  # of the lift, which a library's bound cannot resolve beside it


class Bound:
    """A *certified* bound rests on no library's tolerances. A *claimed* one is HiGHS's, and plans may refute it."""

    def __init__(self, model: Model, incumbent: Incumbent, workers: Workers, meter: Meter) -> None:
        self._model, self._incumbent, self._meter = model, incumbent, meter
        self._workers = model.share.team(workers)
        self.certified = self.claimed = 0.0
        self.prices = no_prices(model)
        self._by_prices = -np.inf
        self.relaxed = False  # whether a solver of the relaxation has given prices

    @property
    def value(self) -> float:
        claimed = self.claimed if self._is_credible(self.claimed) else 0.0
        bound = max(self._rounded(self.certified, WHOLE_NOISE), self._rounded(claimed, SOLVER_NOISE))
        return min(bound, self._incumbent.cost, self._model.beyond)

    def enough_for(self, wanted: float) -> float:
        """The least certified bound that proves the `wanted` one."""
        less = math.ceil(wanted) - 1 + 2 * WHOLE_NOISE * (1 + wanted)
        return less if less < wanted <= self._rounded(less, WHOLE_NOISE) else wanted

    def _rounded(self, bound: float, noise: float) -> float:
        """Up to a whole optimum, less the sliver that the rule for fitting lets a plan save."""
        if not (self._is_whole and math.isfinite(bound)):
            return bound
        return max(bound, math.ceil(bound - noise * (1 + bound)) - self._sliver)

    def certify(self, prices: Prices) -> float:
        """Work out the bound that `prices` prove, and keep them if it is the best. Every rank calls this."""
        bound = dual_bound(self._model, prices, self._workers)
        self._meter.spend(pricing_ticks(self._model.service, self._workers))
        if bound > self._by_prices:
            self._by_prices, self.prices = bound, prices
        self.prove(bound)
        return bound

    def certify_duals(self, program: Program, duals: Duals) -> float:
        self.relaxed = True
        return self.certify(self.prices_from(program, duals))

    def prices_from(self, program: Program, duals: Duals) -> Prices:
        """The ranks' duals add up to the whole tree's."""
        prices = Prices._make(map(self._workers.total, prices_of(self._model, program, duals)))
        return prices._replace(tail=self._model.share.workers.total(prices.tail))

    def prove(self, bound: float) -> None:
        self.certified = max(self.certified, bound)

    def claim(self, bound: float) -> None:
        """Take a bound from a solver whose status has been checked, if the data suit its tolerances."""
        bound -= LIFTED_NOISE * self._model.lift
        if self._well_scaled and self._is_credible(bound):
            self.claimed = max(self.claimed, bound)

    def _is_credible(self, bound: float) -> bool:
        cost, lift = self._incumbent.cost, self._model.lift
        return bound <= cost + SOLVER_NOISE * abs(cost - lift) + LIFTED_NOISE * lift

    @cached_property
    def _well_scaled(self) -> bool:
        sizes = self._model.service.size[self._model.service.size > 0]
        return not len(sizes) or bool(sizes.max() <= WIDEST_RANGE * sizes.min())

    @cached_property
    def _is_whole(self) -> bool:
        """Whether the optimum is a whole number: with whole data, one transport problem has whole least-cost flows."""
        design, service = self._model.design, self._model.service
        data = design.cost.matrix.data, design.cost.constant, service.cost, service.demand, service.size
        return service.slots == 1 and not len(service.links) and all((each == each.round()).all() for each in data)

    @cached_property
    def _sliver(self) -> float:
        """An amount's worth is at most that of a chain of reroutings through all facilities."""
        service = self._model.service
        return float(service.forgiven[0] * service.facilities * service.cost[np.isfinite(service.cost)].max(initial=0))
