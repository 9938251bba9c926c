"""What runs when, and why. A method is a list of steps, and a solve takes them in order until it is finished.

Every choice here rests on the instance, the options, the counted work and what the engines have found. None rests on
the clock or on a limit, so a solve repeats exactly, and one with more work only goes further along the same way.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import NamedTuple

from msplan.model.design import GATE
from msplan.model.location import is_location
from msplan.problem.instance import Instance
from msplan.runtime.footprint import fits, is_wide
from msplan.search import kernels
from msplan.search.engine import Engine, Reach
from msplan.search.run import Run
from msplan.search.turns import Turns
from msplan.search.work import UNIT, simplex_ticks

SMALL = 20_000  # flows up to which HiGHS is often done before the compiled kernels are even loaded
TINY = 1_000  # flows up to which branch and bound is done sooner than a search
MOST_FLOWS = 3_000_000  # beyond this HiGHS needs hours for the relaxation alone
FEW, MOST_BOXED = 20, 20_000_000  # facilities, of which a box moves only some, and flows: beyond, boxes do not pay
MOST_RESTRICTED = 300_000  # flows; each restricted program is cut out of the whole extensive form
MOST_UNITS = 1e8  # at a node; HiGHS's tolerances cannot tell whole numbers from fractions much beyond this
LONGEST_MEMORY = 8  # stages of a lifetime that ends within the tree; the bound by site's work doubles with each
HEAD_START = 2.0  # units of work that branch and bound has to itself on a small instance, which is often enough
SHORT_SEARCH = 10.0  # units of it in a method that does not promise to branch
PATIENCE = 15  # times the opening's work, before the search is judged: its first tries take that long
FIRST_TRIES = 6.0  # units of work after which restricted programs join them in any case
LONGEST_SMALL = 100  # times the same, after which a small instance is better left to branch and bound
QUICK, SLOW, STALL = 0.3, 0.25, 0.03  # the share of the gap that twice the work would close
FINEST_PROOF = 1e-5  # a gap that HiGHS's tolerances leave, and that no other engine would close
GRAIN = 0.1  # whole units explain a gap of up to this share of the cost of one more unit at every facility


def small(run: Run) -> bool:
    return is_small(run.instance)


def is_small(instance: Instance) -> bool:
    return instance.flow_count <= SMALL


def starts_split(instance: Instance, ranks: int) -> bool:
    """Whether the tree solver comes first, so that each rank needs only the model of its share until that has ended."""
    return 1 < ranks <= len(instance.tree.scenarios) and not (is_small(instance) or is_wide(instance))


def countable(run: Run) -> bool:
    return bool(run.model.service.demand.sum(1).max() <= MOST_UNITS * run.model.scale.amount)


def searches(run: Run) -> bool:
    """The paper's plain formulation has neither added cuts nor a search."""
    return not run.options.plain


def decomposes(run: Run) -> bool:
    return searches(run) and bool(run.model.design.memory.max() <= LONGEST_MEMORY)


def suits_boxes(run: Run) -> bool:
    """A box's state is a decision's stock, so that must settle a node's service and be under no other rule."""
    design = run.model.design
    simple = design.immediate and bool(design.is_cut.all()) and design.shape[1] == design.facilities
    simple &= not run.instance.operations
    return simple and searches(run) and not planless(run) and design.facilities <= FEW and run.flows <= MOST_BOXED


def locates(run: Run) -> bool:
    return searches(run) and not planless(run) and is_location(run.model)


def replans(run: Run) -> bool:
    """Annealing's single moves do poorly where sites cost money or rules tie the facilities together."""
    design = run.model.design
    tied = bool(not design.is_cut.all() and design.movable.any()) and not is_location(run.model)
    return tied and searches(run) and not planless(run) and countable(run) and run.flows <= MOST_RESTRICTED


def branches(run: Run) -> bool:
    return countable(run) and run.flows <= MOST_FLOWS and fits(run.instance, "ef")


def uncountable(run: Run) -> bool:
    if not countable(run):
        run.log.event("There are too many units for branch and bound to tell whole numbers from fractions.")
    return not countable(run)


def unrelaxed(run: Run) -> bool:
    return not run.bound.relaxed


def planless(run: Run) -> bool:
    return not run.incumbent.plan


def narrow(run: Run) -> bool:
    """On a wide network the tree solver's dense fronts cost more than a whole climb by site, which goes first."""
    wide = decomposes(run) and is_wide(run.instance)
    return unrelaxed(run) and (not wide or (small(run) and fits(run.instance, "tree")))


def short_of_relaxation(run: Run) -> bool:
    """Whether the climb has left more of a gap than whole units explain."""
    risk, design = run.model.risk, run.model.design
    price = (risk.weights(risk.allowed(run.bound.prices.tail)) @ design.cost.matrix).reshape(design.shape)
    grain = GRAIN * price[:, design.column_kind <= GATE].sum()
    return unrelaxed(run) and run.incumbent.cost - run.bound.value >= grain and fits(run.instance, "tree")


def gains_under(share: float, turns: Turns) -> bool:
    patient = turns.played * turns.run.workers.threads >= PATIENCE * turns.run.effort / UNIT
    return patient and sum(map(turns.promise, turns.playing)) < share


def first_tries_over(turns: Turns) -> bool:
    return gains_under(math.inf, turns) or turns.played >= FIRST_TRIES


def stalled(turns: Turns) -> bool:
    return gains_under(STALL, turns)


def searched(turns: Turns) -> bool:
    return stalled(turns) or (small(turns.run) and turns.effort >= LONGEST_SMALL * turns.run.effort / UNIT)


def head_start_over(turns: Turns) -> bool:
    """On a location problem it only spares the easy ones the wait for compiled kernels."""
    return turns.played >= HEAD_START / (5 if locates(turns.run) else 1)


def time_to_branch(turns: Turns) -> bool:
    """Once the search slows, and has had the work that HiGHS needs before it can gain anything."""
    run = turns.run
    if not branches(run):
        return stalled(turns)
    return gains_under(SLOW, turns) and run.limits.work >= 3 * simplex_ticks(run.flows) / UNIT


def exhausted(turns: Turns) -> bool:
    """Branch and bound goes on until the solve ends. After it, a stall of the other engines is the end."""
    return turns.is_done(BRANCHING) and (stalled(turns) or turns.run.stated_gap <= FINEST_PROOF)


SIMPLEX = Engine("simplex.relax_by_simplex")
TREE = Engine("tree.engine.relax_by_tree")
HEDGING = Engine("hedging.engine.hedge")
OPENING = Engine("sites.engine.open_climb", decomposes)
CLIMB = Engine("sites.engine.climb", decomposes, Reach.SHARED, kernels.SEARCH)
SEARCH = Engine("annealing.engine.search", searches, Reach.EACH, kernels.SEARCH)
RESTRICTED = Engine("restricted.engine.replan", replans, Reach.EACH)
LOCATING = Engine("location.engine.locate", locates, Reach.FIRST, kernels.LOCATION, least_share=1.0)
BOXES = Engine("boxes.engine.search_boxes", suits_boxes, Reach.FIRST)
BRANCHING = Engine("branching.engine.branch_and_bound", branches, Reach.FIRST, least_share=0.1)  # only it can finish
FRACTIONAL_CONFLICT = Engine("infeasibility.engine.explain_fractions", planless)
WHOLE_CONFLICT = Engine("infeasibility.engine.explain_wholes", planless)
# A step of these alone never stalls: it ends by its own rule, often gains only at its end, and precedes the search.
PREPARING = {SIMPLEX, TREE, HEDGING, OPENING, BOXES, FRACTIONAL_CONFLICT, WHOLE_CONFLICT}


class Step(NamedTuple):
    """One engine that has all threads until it ends, or several that take turns `until` a condition holds."""

    engines: tuple[Engine, ...]
    when: Callable[[Run], bool] = lambda run: True
    until: Callable[[Turns], bool] = exhausted
    method: str = ""  # the name that the result takes from here on
    details: Mapping[str, str] = {}  # that the result gains
    even_if_proven: bool = False
    on_shares: bool = False  # whether a split model will do

    def only(self, condition: Callable[[Run], bool]) -> "Step":
        return self._replace(when=lambda run: condition(run) and self.when(run))


RELAX = (
    Step((SIMPLEX,), small, on_shares=True),  # since no small model is split
    Step((FRACTIONAL_CONFLICT,), lambda run: small(run) and unrelaxed(run), on_shares=True),
    Step((TREE,), narrow, on_shares=True),
)
# Where rounding and the search find no plan, branch and bound finds one, or else the conflict.
RESCUE = Step(
    (BRANCHING,),
    lambda run: planless(run) and searches(run),
    lambda turns: not planless(turns.run) or turns.played >= SHORT_SEARCH,
)
BOX_FIRST = Step((BOXES,), until=partial(gains_under, QUICK))  # they need no compiled kernel, and gain most at first
# Any plan gains much from restricted programs, so they would crowd out annealing's first tries, which gain more.
ANNEAL_FIRST = Step((CLIMB, SEARCH), replans, first_tries_over)
IMPROVE = (
    BOX_FIRST,
    Step((OPENING,)),
    ANNEAL_FIRST,
    Step((CLIMB, SEARCH, BOXES, RESTRICTED, LOCATING), until=searched),
)
HEDGE = (
    RESCUE.only(small),
    Step((WHOLE_CONFLICT,), small),  # or the weights would grow for ever
    Step((HEDGING,)),
    BOX_FIRST.only(small),
    Step(
        (BRANCHING,),
        lambda run: small(run) and searches(run),
        lambda turns: turns.played >= SHORT_SEARCH,
        details={"finished_by": "branch and bound"},
    ),
    *IMPROVE,
    RESCUE,
)
METHODS: dict[str, tuple[Step, ...]] = {
    "auto": (
        *RELAX,
        BOX_FIRST.only(lambda run: run.flows > TINY),
        Step((BRANCHING,), small, head_start_over, method="ef"),
        Step((OPENING,)),
        ANNEAL_FIRST,
        Step((CLIMB, SEARCH, BOXES, RESTRICTED, LOCATING), until=time_to_branch),
        Step((TREE,), short_of_relaxation),
        Step((CLIMB, SEARCH, BOXES, RESTRICTED, LOCATING, BRANCHING), branches, method="ef"),
    ),
    "direct": (*RELAX, RESCUE.only(small), *IMPROVE, Step((TREE,), short_of_relaxation), RESCUE),
    "ef": (
        Step((SIMPLEX,), lambda run: uncountable(run) or searches(run)),
        Step((FRACTIONAL_CONFLICT,), lambda run: searches(run) and unrelaxed(run)),
        *(step.only(lambda run: not small(run)) for step in IMPROVE),
        Step((BRANCHING._replace(supports=countable),)),  # at any size, since it was asked for
    ),
    "approx": (Step((Engine("approximation.engine.approximation"),), even_if_proven=True),),  # its own plan is wanted
    "ph": HEDGE,
    "sddip": (Step((Engine("sddip.engine.sddip"),)),),
}
# For `auto` with --bundles or --solver.
HEDGED_AUTO = (
    *HEDGE,
    Step((CLIMB, SEARCH, BOXES, RESTRICTED, LOCATING, BRANCHING), lambda run: small(run) and branches(run)),
)


def follow(run: Run, steps: tuple[Step, ...]) -> None:
    """Every rank calls this."""
    with closing(Turns(run)) as turns:
        for step in steps:
            settled = run.finished() or (turns.is_done(BRANCHING) and run.stated_gap <= FINEST_PROOF)
            if run.limits.status or (settled and not step.even_if_proven):
                break
            if not (step.on_shares or run.widen()):
                run.log.event("The search needs the whole model on each rank, which is more than the memory holds.")
                break
            supported = [k for k, each in enumerate(step.engines) if each.supports(run)] if step.when(run) else []
            engines = run.workers.broadcast(supported)
            if not engines:
                continue
            run.progress.method = step.method or run.progress.method
            run.progress.details |= step.details
            run.stall.restart(run.limits.work, is_judged=not PREPARING.issuperset(step.engines))
            if step.engines[0].reach is Reach.WHOLE:
                step.engines[0].function()(run)
            else:
                turns.play([step.engines[k] for k in engines], step.until)
    if run.limits.agree(run.workers) and run.limits.cut_short:
        turns.keep_unfinished()
    if planless(run) and run.widen():
        (WHOLE_CONFLICT if small(run) else FRACTIONAL_CONFLICT).function()(run)
