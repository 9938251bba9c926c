"""Which sites are planned by a table of their states, and the arrays for that kernel.

Descent plans one facility at a time, so prices must stand for all that joins it to the rest of its site: shared
customers, a limit on the site, and a closing. A table over the units of the whole site keeps these exactly. It suits
the design's `joint` facilities, as long as their site has few states.
"""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from msplan.engines import tuning
from msplan.engines.sites.arrays import GAINS, PAIRS, STATES
from msplan.model.design import Design
from msplan.model.model import Model
from msplan.problem.arrays import Bools, Floats, Ints, starts, sum_by
from msplan.search.work import SITE_COUNTS
from msplan.solvers.simd import LANES

EASED = 1e-9  # of a limit's terms, so that no plan that fits is ruled out


class Tables(NamedTuple):
    """A facility's *state* is what it has ordered less what it has removed, plus the owned units that it may remove.

    The facilities of a site have two places: the one with more states is the inner, and the outer may be empty.
    """

    states: Annotated[Ints, "facilities"]
    start: Annotated[Ints, "facilities"]  # the state before the first stage
    least: Annotated[Ints, "facilities, stages"]  # that removals may leave
    others: Annotated[Floats, "facilities, nodes"]  # the units in service, less the state
    late: Annotated[Bools, "facilities"]  # whether an order serves only from the next stage on
    removal: Annotated[Ints, "facilities"]
    closing: Annotated[Ints, "facilities"]
    stage: Annotated[Ints, "decisions"]
    first_slot: Annotated[Ints, "decisions + 1"]
    slots: Annotated[Ints, "nodes"]  # by decision
    # The limits on a site at a decision, as outer weight * outer state + inner weight * inner state <= level:
    first_limit: Annotated[Ints, "facilities * decisions + 1"]  # under the inner facility
    limits: Annotated[Floats, "_, 3"]


class TableWork(NamedTuple):
    """One thread's space. A table is flat, with the inner state running fastest."""

    after: Annotated[Floats, "decisions, _states"]  # the least cost of what follows a decision's late orders
    during: Annotated[Floats, "decisions, _states"]  # the same from its service on
    table: Annotated[Floats, "_states"]
    ends: Annotated[Ints, "_states"]  # of the inner states that the limits allow, for each outer one
    pieces: Annotated[Floats, "2, _states + 1"]
    price: Annotated[Floats, "decisions, 2, 2"]  # by place: of an order and of a removal
    status: Annotated[Floats, "4, decisions"]
    state: Annotated[Ints, "decisions, 3"]  # of the plan: both places', and the site's status
    place: Annotated[Ints, "customers"]  # of each in `market`; -1 between uses
    market: Annotated[Floats, "7, _customers"]  # the customers that pay at one slot
    entries: Annotated[Ints, "3, _customers"]  # each one's place in Work.paying for both facilities, and its number


class Choice(NamedTuple):
    """The sites that get tables."""

    tabled: Bools  # (facilities,)
    inner: Bools  # (facilities,)
    kept: Bools  # (rows,) the design's rows that the tables keep exactly
    tables: Tables


def choose_tables(model: Model) -> Choice:
    design, service, count = model.design, model.service, model.design.facilities
    site, shrinking, decisions = design.site[:count], design.shrinking, design.decisions
    removal, closing = (shrinking.removal, shrinking.closing) if shrinking else np.full((2, count), -1)
    lasting = np.where(removal >= 0, shrinking.owned_before if shrinking else 0, np.zeros((len(design.upper), 1)))
    start, late = lasting.max(0), design.delay > 0
    others = model.instance.owned_units[model.instance.tree.stage] - start
    rows, weights, level = _limits_on_units(design)
    node, own = design.labels.node[rows], weights.tocoo()
    level = level - sum_by(own.row, own.data * others[node[own.row], own.col], len(rows))  # on the states

    most = start + design.upper[-1, :count] - design.origin[:count]
    # A state that never falls is at its largest in the last stage.
    caps = (own.data > 0) & (weights.min(1).toarray().ravel() >= 0)[own.row] if len(rows) else np.zeros(0, bool)
    room = np.full((len(decisions) - decisions.levels[-1].start, count), np.inf)
    caps &= (leaf := decisions.of_node[node[own.row]] - decisions.levels[-1].start) >= 0
    np.minimum.at(room, (leaf[caps], own.col[caps]), np.floor(level[own.row[caps]] / own.data[caps]))
    if len(decisions.levels) > 1:  # siblings share their late orders
        family = decisions.parent[decisions.levels[-1]]
        shared = np.full((len(decisions), count), np.inf)
        np.minimum.at(shared, family, room)
        room = np.where(late, shared[family], room)
    states = np.where(removal >= 0, most, np.minimum(most, room.max(0))).clip(0) + 1

    inner, order = np.zeros(count, bool), np.lexsort((states, site))
    inner[order[np.r_[np.diff(site[order]) > 0, True]]] = True
    tabled = _affordable(model, states, inner)

    inner_of = np.flatnonzero(inner)[np.argsort(site[inner])][site]
    key, limits = np.zeros(len(rows), np.int64), np.c_[np.zeros((len(rows), 2)), level]
    key[own.row] = inner_of[own.col] * len(decisions) + decisions.of_node[node[own.row]]
    limits[own.row, inner[own.col] * 1] = own.data
    kept, by_key = np.zeros(len(design.rows), bool), np.argsort(key, kind="stable")
    kept[rows] = tabled[key // len(decisions)]
    of_slot = service.by_slot(decisions.of_node)
    tables = Tables(
        states=np.where(tabled, states, 1).astype(np.int64),
        start=start.astype(np.int64),
        least=np.ascontiguousarray((start - lasting).T, np.int64),
        others=np.ascontiguousarray(service.by_slot(others).T),
        late=late,
        removal=np.array(removal),
        closing=np.array(closing),
        stage=np.array(decisions.stage),
        first_slot=starts(np.sort(of_slot), len(decisions)),
        slots=np.argsort(of_slot, kind="stable"),
        first_limit=starts(key[by_key], count * len(decisions)),
        limits=limits[by_key],
    )
    return Choice(tabled, inner, kept, tables)


def _affordable(model: Model, states: Floats, inner: Bools) -> Bools:
    """The facilities of the joint sites whose tables are small, the cheapest first while a step stays quick."""
    design, service, site = model.design, model.service, model.design.site[: model.design.facilities]
    routes = np.bincount(service.supplier[service.is_route], minlength=len(site))
    size = np.exp(np.bincount(site, np.log(states)).clip(max=50)).round()
    width, paying = (np.bincount(site, each * inner) for each in (states, routes))
    paths = (np.bincount(site) > 1) * size / width * paying * (paying + 6) / 2
    ticks = service.slots * (SITE_COUNTS[STATES] * (size + 3 * width) + SITE_COUNTS[PAIRS] * paths)
    descent = service.slots * (150 + (SITE_COUNTS[GAINS] + SITE_COUNTS[PAIRS] * routes / 2) * routes / LANES).sum()
    small = (size <= tuning.MOST_STATES) & (size * len(design.decisions) <= tuning.MOST_TABLED)
    ticks = np.where(small & (np.bincount(site, design.joint) > 0), ticks, np.inf)
    order, chosen = np.argsort(ticks, kind="stable"), np.zeros(len(ticks), bool)
    chosen[order] = ticks[order].cumsum() <= max(tuning.TABLES_SHARE * descent, tuning.CHEAP_TABLES)
    return chosen[site]


def _limits_on_units(design: Design) -> tuple[Ints, sparse.csr_array, Floats]:
    """The user's rows that say `weights @ units <= level` of one site at their own node; (rows, facilities) weights."""
    rows = np.flatnonzero(design.is_users & design.is_local)
    rules, count = design.rows[rows], design.facilities
    entries = rules.matrix.tocoo()
    facility = entries.col % design.shape[1]
    node = design.labels.node[rows][entries.row]
    arrived = (facility < count) & (design.arrived[node, facility.clip(max=count - 1)] == entries.col)
    at, weight = (entries.row[arrived], facility[arrived]), -entries.data[arrived]
    weights = sparse.csr_array((weight, at), (len(rows), count))
    on_units = sparse.csr_array((weight, (at[0], node[arrived] * count + at[1])), (len(rows), len(design.units)))
    same = abs(rules.matrix + on_units @ design.units.matrix).sum(1) == 0
    level = rules.constant + on_units @ design.units.constant + design.slack[rows]
    level += EASED * (abs(level) + abs(on_units) @ design.most_units.ravel())
    return rows[same], weights[same], level[same]


def build_table_work(tables: Tables, first_member: Ints, members: Ints, routes: Ints, customers: int) -> TableWork:
    """`routes` counts each facility's."""
    states = int(np.multiply.reduceat(tables.states[members], first_member[:-1]).max())
    decisions, paying = len(tables.stage), 2 * int(routes.max())
    return TableWork(
        after=np.zeros((decisions, states)),
        during=np.zeros((decisions, states)),
        table=np.zeros(states),
        ends=np.zeros(states, np.int64),
        pieces=np.zeros((2, states + 1)),
        price=np.zeros((decisions, 2, 2)),
        status=np.zeros((4, decisions)),
        state=np.zeros((decisions, 3), np.int64),
        place=np.full(customers, -1),
        market=np.zeros((7, paying)),
        entries=np.zeros((3, paying), np.int64),
    )
