"""The arrays that the kernels share, in the model's scale."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from msplan.model.affine import Affine
from msplan.model.model import Model
from msplan.model.rivals import rivalry
from msplan.model.service import Service
from msplan.model.shrinking import Shrinking
from msplan.problem.arrays import Bools, Floats, Ints, starts

PROHIBITIVE = 1e4  # times the cost of serving: no arc costs more, and unmet mandatory demand ranks at twice that
NEIGHBOURS = 12
JOURNAL = 1 << 21


class Network(NamedTuple):
    """Each tariff's arcs, by customer and then by rising cost. The last supplier, shortage, reaches all."""

    hours: Annotated[Floats, "periods"]
    tariff: Annotated[Ints, "slots"]
    demand: Annotated[Floats, "slots, customers"]
    first: Annotated[Ints, "customers + 1"]
    customer: Annotated[Ints, "arcs"]
    supplier: Annotated[Ints, "tariffs, arcs"]
    rank: Annotated[Floats, "tariffs, arcs"]  # the cost by which flows are chosen
    missing: Annotated[Bools, "tariffs, arcs"]  # whether the arc is unmet mandatory demand: free, but a violation
    first_of: Annotated[Ints, "suppliers + 1"]
    arcs_of: Annotated[Ints, "tariffs, arcs"]  # by supplier
    forgiven: Annotated[Floats, "slots // periods"]


class Columns(NamedTuple):
    """A sparse map by columns, so that a change of one entry of the stock is quick."""

    first: Annotated[Ints, "decisions * columns + 1"]
    row: Annotated[Ints, "_entries"]
    value: Annotated[Floats, "_entries"]


class Layout(NamedTuple):
    """The design, and the tree with its risk."""

    decision_parent: Annotated[Ints, "decisions"]
    decision_stage: Annotated[Ints, "decisions"]
    first_successor: Annotated[Ints, "decisions + 1"]
    origin: Annotated[Floats, "columns"]
    upper: Annotated[Floats, "stages, columns"]
    last: Annotated[Ints, "columns"]  # the last stage at which the stock can move
    delay: Annotated[Ints, "suppliers - 1"]
    gate: Annotated[Ints, "suppliers - 1"]
    next_at_site: Annotated[Ints, "suppliers - 1"]  # the next facility with the same gate, in a circle
    neighbours: Annotated[Ints, "suppliers - 1, _"]  # the nearest first
    size: Annotated[Floats, "suppliers - 1"]  # a typical unit's
    to_capacity: Columns  # rows are slots x suppliers
    to_cost: Columns
    to_rules: Columns
    stage: Annotated[Ints, "nodes"]
    parent: Annotated[Ints, "nodes"]
    first_child: Annotated[Ints, "nodes + 1"]
    conditional: Annotated[Floats, "nodes"]
    probability: Annotated[Floats, "nodes"]
    risk_weight: Annotated[Floats, "stages"]
    confidence: Annotated[Floats, "stages"]
    nested: bool
    periods: int


class Fleet(NamedTuple):
    """What the moves need besides in a design that shrinks. Entries of the flat stock are -1 for the origin."""

    first_vintage: Annotated[Ints, "suppliers"]  # of each facility, and the end of the last one's
    last_stage: Annotated[Ints, "vintages"]
    columns: Annotated[Ints, "vintages"]  # these are as in the design's `Shrinking`
    allowed: Annotated[Bools, "decisions, vintages"]
    owned_before: Annotated[Floats, "decisions, vintages"]
    newest: Annotated[Ints, "decisions, vintages"]
    older: Annotated[Ints, "decisions, vintages"]
    closing: Annotated[Ints, "suppliers - 1"]
    pays: Annotated[Bools, "stages, suppliers - 1"]
    arrived: Annotated[Ints, "decisions, suppliers - 1"]
    expired: Annotated[Ints, "decisions, suppliers - 1"]
    owned: Annotated[Floats, "stages, suppliers - 1"]
    most: Annotated[Floats, "suppliers - 1"]
    stock_change: Annotated[Floats, "decisions"]  # work space: of one facility's stock
    removal_change: Annotated[Floats, "decisions, vintages"]  # work space: of its vintages' removals
    removed: Annotated[Floats, "vintages"]  # work space: what one decision removes
    subtree: Annotated[Ints, "stages, 2"]  # work space: the first of a move's decisions at each stage, and their end


class State(NamedTuple):
    """All that a move changes is in `memory`, from the offsets below, and is written through the journal."""

    memory: Annotated[Floats, "memory"]
    flow: int  # (slots, arcs)
    spare: int  # (slots, suppliers)
    price: int  # (slots, suppliers), inf for one without capacity
    capacity: int  # (slots, suppliers) that the flows are for
    wanted: int  # (slots, suppliers) that the stock gives
    cost: int  # (nodes,)
    unmet: int  # (nodes,)
    blend: int  # (nodes,) of the children
    stock: int  # (decisions, columns)
    activity: int  # (rules,)
    totals: Annotated[int, "memory - 4"]  # as named in flows.py
    charge: Annotated[Floats, "_rules, 2"]  # the margin and the stiffness, as in rules.py
    journal_at: Annotated[Ints, "_journal"]
    journal_was: Annotated[Floats, "_journal"]
    counters: Annotated[Ints, "7"]  # as named in flows.py
    # Work space:
    distance: Annotated[Floats, "suppliers"]  # inf between searches
    labelled: Annotated[Ints, "suppliers"]
    through: Annotated[Ints, "suppliers, 2"]  # the two arcs by which a search came
    touched: Annotated[Ints, "nodes"]
    is_touched: Annotated[Bools, "nodes"]
    moved: Annotated[Ints, "columns"]  # the columns that a move changed
    estimate: Annotated[Floats, "nodes"]
    change: Annotated[Floats, "decisions"]
    by_value: Annotated[Ints, "nodes"]  # each family, dearest first
    span: Annotated[Ints, "stages, 2"]


def build_network(model: Model) -> Network:
    service, (money, amount) = model.service, model.scale
    facilities, customers, stages = service.facilities, len(service.mandatory), service.stages
    cost, others = service.cost * (amount / money), np.flatnonzero(service.mandatory)
    routes = cost[:, service.is_route]
    dearest = PROHIBITIVE * (stages + routes[np.isfinite(routes)].max(initial=0))
    rank = np.c_[
        np.where(np.isfinite(cost), np.minimum(cost, dearest), np.inf), np.full((len(cost), len(others)), 2 * dearest)
    ]
    customer, supplier = np.r_[service.customer, others], np.r_[service.supplier, np.full(len(others), facilities)]
    order = np.array([np.lexsort((each, customer)) for each in rank])
    return Network(
        hours=service.hours,
        tariff=np.array(service.tariff),
        demand=service.demand / amount,
        first=starts(customer[order[0]], customers),
        customer=customer[order[0]],
        supplier=supplier[order],
        rank=np.take_along_axis(rank, order, 1),
        missing=order >= len(service.customer),
        first_of=starts(np.sort(supplier), facilities + 1),
        arcs_of=np.argsort(supplier[order], 1, kind="stable"),
        forgiven=np.maximum(service.by_node(service.forgiven, np.minimum) / amount, 1e-11),
    )


def build_layout(model: Model, rules: Affine) -> Layout:
    design, service, tree, risk, (money, amount) = (
        model.design,
        model.service,
        model.instance.tree,
        model.risk,
        model.scale,
    )
    decisions, facilities = design.decisions, design.facilities
    units = design.units[service.by_slot(np.arange(len(design.units)).reshape(-1, facilities)).ravel()]
    capacity = _by_columns(units * (service.size / amount))
    return Layout(
        decision_parent=np.array(decisions.parent),
        decision_stage=np.array(decisions.stage),
        first_successor=starts(decisions.parent, len(decisions)),
        origin=design.origin,
        upper=design.upper,
        last=design.movable.sum(0) - 1,
        delay=design.delay,
        gate=design.gate,
        next_at_site=design.next_at_site,
        neighbours=_neighbours(service),
        size=np.maximum(service.size.max(0) / amount, 1e-9),
        to_capacity=capacity._replace(row=capacity.row + capacity.row // facilities),
        to_cost=_by_columns(design.cost * (1 / money)),
        to_rules=_by_columns(rules),
        stage=np.array(tree.stage),
        parent=np.array(tree.parent),
        first_child=starts(tree.parent, len(tree)),
        conditional=np.array(tree.conditional),
        probability=np.array(tree.probability),
        risk_weight=np.array(risk.weight),
        confidence=np.array(risk.confidence),
        nested=bool(risk.nested),
        periods=service.periods,
    )


def build_fleet(model: Model, shrinking: Shrinking) -> Fleet:
    design, instance, first = model.design, model.instance, model.design.decisions.first_node
    vintages = shrinking.vintages
    fleet = Fleet(
        first_vintage=starts(vintages.facility, design.facilities),
        last_stage=vintages.last,
        columns=shrinking.columns,
        allowed=shrinking.allowed,
        owned_before=shrinking.owned,
        newest=shrinking.newest,
        older=shrinking.older,
        closing=shrinking.closing,
        pays=shrinking.pays,
        arrived=design.arrived[first],
        expired=design.expired[first],
        owned=instance.owned_units,
        most=instance.max_units,
        stock_change=np.zeros(len(first)),
        removal_change=np.zeros(shrinking.owned.shape),
        removed=np.zeros(len(vintages.last)),
        subtree=np.zeros((len(design.upper), 2), np.int64),
    )
    return Fleet._make(np.array(part, order="C") for part in fleet)


def build_state(network: Network, layout: Layout, rules: int, seed: Sequence[int]) -> State:
    nodes, suppliers, decisions = len(layout.stage), len(network.first_of) - 1, len(layout.decision_stage)
    sizes = {"flow": len(network.tariff) * len(network.customer)}
    sizes |= dict.fromkeys(("spare", "price", "capacity", "wanted"), len(network.tariff) * suppliers)
    sizes |= dict.fromkeys(("cost", "unmet", "blend"), nodes) | {
        "stock": decisions * len(layout.origin),
        "activity": rules,
        "totals": 4,
    }
    offsets = dict(zip(sizes, np.cumsum([0, *sizes.values()]).tolist(), strict=False))
    return State(
        memory=np.zeros(sum(sizes.values())),
        **offsets,
        charge=np.zeros((rules, 2)),
        journal_at=np.zeros(JOURNAL, np.int64),
        journal_was=np.zeros(JOURNAL),
        counters=np.array([0, 0, 0, np.random.default_rng(seed).integers(1, 2**62), 0, 0, 0]),
        distance=np.full(suppliers, np.inf),
        labelled=np.zeros(suppliers, np.int64),
        through=np.zeros((suppliers, 2), np.int64),
        touched=np.zeros(nodes, np.int64),
        is_touched=np.zeros(nodes, bool),
        moved=np.zeros(len(layout.origin), np.int64),
        estimate=np.zeros(nodes),
        change=np.zeros(decisions),
        by_value=np.arange(nodes),
        span=np.zeros((len(layout.upper), 2), np.int64),
    )


def _by_columns(rows: Affine) -> Columns:
    matrix = rows.matrix.tocsc()
    return Columns(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def _neighbours(service: Service) -> Ints:
    """For each facility, its nearest rivals; a short list repeats."""
    facilities = service.facilities
    shared, table = rivalry(service, np.arange(facilities)), np.zeros((facilities, NEIGHBOURS), np.int64)
    for i in range(facilities):
        others, strength = (part[shared.indptr[i] : shared.indptr[i + 1]] for part in (shared.indices, shared.data))
        others = others[np.argsort(-strength, kind="stable")]
        table[i] = np.resize(others[others != i] if (others != i).any() else (i + 1) % facilities, NEIGHBOURS)
    return table
