"""The tuning of the engines that `auto` runs, each constant with its reason. None can make a plan or a bound invalid.

Those that are compiled into a kernel stand beside it, and the schedule's own are in `search/schedule.py`.
"""

from typing import Any

# The tree solver.
ROUND_AT = 3.5  # times the gap asked for: the solver's estimate of its error runs that far above what rounding leaves
FIRST_PLAN_WORK = 10  # units; a solve this long rounds once on the way, to have a good plan in hand
NEARLY = 10  # times the error at which it rounds anyway; from there on it waits for that
REPORT_WORK = 4  # units between bounds that only show progress

# The bound by site. Steps and penalties are in prices of a unit.
OPENING_STEPS = 300  # bring the multipliers near enough for a dive; a tiny instance needs fewer
GROWTH = 2.0  # of each climb over the one before; a bound is best as a climb ends, so they should end often
RESTART = 0.4  # of the first step, at which a later climb starts: enough to price new covers, and soon won back
HUB_RESTART = 0.06  # the same with hubs, whose balances take far longer to settle again
FIRST_STEP, LAST_STEP = 0.1, 3e-4  # of a climb
AVERAGED = 0.1  # the share of a climb over which the sites' plans are averaged
ON_COVERS, ON_CAPS, ON_TAIL = 3.0, 2.0, 0.8  # times the step, for multipliers whose subgradients are smaller
ON_WARM_ROWS = 0.25  # the same for rules once their prices are near, since each moves many sites at once
ON_LINKS, LEAST_TRAFFIC = 1.0, 0.5  # the same for links, whose excess counts against at least so many units' flows
BY_HOURS = 0.75  # a slot's steps go by this power of its share of time, since a peak's prices far pass that share
CAUTION = 5  # a noisy family's tail moves less
PERIOD = 8  # steps between moves of the tail, and between bounds, which cost a pass each
SEPARATION = 50  # steps between searches for covers, at least: fewer give too noisy an average

# Its tables.
MOST_STATES, MOST_TABLED = 2_000, 1_000_000  # of a site, and those times the decisions, which a thread holds at once
TABLES_SHARE, CHEAP_TABLES = 8, 1e6  # all may take so many times what descent would for all sites, or so many ticks

# Branching on the bound by site. It follows a second or later climb that closes little of the gap.
BRANCH_AT = 0.05  # that share
FEWEST_OPEN = 50  # branches that must fit into OPEN_BYTES, or the climbs go on instead
WIDEST_GAP = 0.01  # a wider one counts as this, since it then lies mostly in the plan
BRANCH_STEPS = 40, 80, 600  # of a branch's climb: the fewest, the first and the most
BRANCH_PACING = 1.2, 0.95  # of that count, after a split that left the least bound as it was, and after any other
BRANCH_SHARE = 0.4  # of a later climb's first step, at which such a climb starts
BRANCH_PENALTY = 1e3  # for leaving a branch by a unit, which no site's profit repays
DECIDED = 0.03  # an entry of the average plan that is this near to a whole number is not split

# Dives.
DIVE_STEP = 0.015  # large enough for the prices to follow the sites that have settled
FIRST_PENALTY, LAST_PENALTY = 0.03, 0.3  # at the last, hardly any site still leaves its average
DIVE_AVERAGED = 0.2  # the share of a dive over which the plans are averaged
GENEROSITY = 0.7  # what a dive leaves undecided is mostly rounded up, since a missing unit costs more than a spare one

# The search's tries. Each starts afresh from a dive or else from the best plan, at a share of the usual temperature.
TRIES = ((True, 0.2), (True, 1.0), (False, 3.0), (True, 0.2), (True, 3.0), (False, 0.6))
FIRST_TRY, LONGER = 3.0, 0.6  # try k takes 3 k^0.6 times the opening's work: early ones are quick, later ones thorough
DIVING = 0.4  # the share of a try that its dive takes
SETTING_UP = 2.5  # times the work of serving a plan, that annealing needs for its first flows and its result
LINKED_ROUNDS = 3  # of a try under links: one for the whole tree, and one from each of the last stages
HUB_TRY = 1 / 3  # annealing misjudges plants, so with hubs more and shorter tries do better
# A stock of few entries has deep local optima, and moves enough to cool from afar, so its warm tries start far hotter.
FEW_ENTRIES, HOTTER = 100, 100.0

# Annealing.
HOT, COLD = 0.008, 0.001  # temperatures, in prices of a unit at a decision's weight
# A rule's charge stiffens while the chain cools. Late in that a penalty joins it, and at last a broken rule is refused.
STIFFNESS = 0.1, 50.0  # in prices of a unit: at the first a budget is little more than priced, at the last nearly kept
LOCAL_STIFFNESS = 3  # times that for a rule on one site, which no other site need make up for
LEARNING = 0.3  # the share of a rule's excess by which a batch moves its margin; prices swing under more
PENALISED, STRICT = 0.6, 0.9  # the shares of the cooling from which those hold
PENALTY = 0.1, 10.0  # times a rule's price, between the two
MOVES = 20  # for each variable, that the usual temperature needs
COOLING_STEPS = 60  # of the temperature, at least
LONGEST_BATCH = 0.02  # units of work in one call of the kernel, so that a turn can end soon
FOCUS = 0.3  # decisions are drawn by this power of their weight, or the leaves would get no moves

# The box search.
BOXES = ((6, 1), (4, 2), (3, 4))  # facilities, and the units by which each may move: about 700 moves each
BOX_ROUNDS = 8  # of refining the planes within one box; later ones seldom change its answer
BOX_ENTRIES = 8_000_000  # nodes times moves, beyond which a box takes fewer facilities to spare memory

# Branch and bound.
COVERED_FLOWS = 200_000  # beyond this, one more relaxation by simplex costs more than its flow covers win
COVER_ROUNDS, COVER_GAIN = 30, 0.01  # the most rounds of covers, and the share of their gain that repays two more
HIGHS: dict[str, Any] = {
    "mip_allow_restart": False,  # a restart drops cuts that took long to find
    "mip_pool_soft_limit": 1,  # after the covers, a large pool of HiGHS's own cuts doubles the time for little
    "mip_pscost_minreliable": 2,  # strong branching is dear where every node has all the flows
    # These seldom beat the plans that HiGHS is given.
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "root_reduced_cost", "feasibility_jump")},
}

# Restricted programs. Many small ones gain more than a few large ones.
PROGRAM = 0.1  # units of work after which one is given up
ALLOWING = 0.9, 1.02, 2.0  # of that, after a gain, after none, and after giving up even on the fewest sites
FIRST_SITES = 3  # of a program over the whole tree; each later stage starts with two more
RESIZING = 0.8, 1.2  # of a stage's count of sites, after a program that was given up and after one that was solved
FADING, LEAST_STAGE = 0.8, 0.15  # of a stage's record with each program, and its least share beside the best stage's
SLACK = 0.001  # of the whole gap, that a program need not close
RESTRICTED: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 1,
    # These search without calling back, so their work could not be limited.
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
}

# Location problems. A pace is the most steps, the idle ones after which their size halves, and their first size.
ROOT_PACE, NODE_PACE = (3000, 40, 1.0), (40, 4, 1.0)
CALL_STEPS = 150  # in one call of the kernel, so that a turn can end soon
AIM = 0.3  # of a node's gap: steps aim this far past the plan's cost, or the bound would only creep up to it
DEAREST_PRICE = 100.0  # times the best plan's cost: no facility counts as dearer, since this much rules it out
NEARLY_WHOLE = 0.1  # an average choice this near to whole is tried as a plan
OPEN_BYTES = 200e6  # of open nodes or branches, at which the search leaves the rest to the other engines
