"""Readable, distinct names for the columns and rows of the extensive form."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from msplan.model.affine import Labels
from msplan.model.decisions import Decisions
from msplan.model.design import COLUMN_KINDS, Design
from msplan.model.destinations import destinations
from msplan.model.matrix import FlowColumns, link_rows
from msplan.model.model import Model
from msplan.model.program import Program

LONGEST_PART = 60
LONGEST = 100  # CBC takes no longer name
RENAMED = {"excess": "tail_excess"}  # LP files read a leading "e" as an exponent
OF_STOCK = ("units", "keep", *COLUMN_KINDS)
OF_RISK = ("threshold", "excess", "child_value", "child_excess", "tail")
# For each kind of destination: the column of a route to it, the column of what it goes without, and its row.
WORDS = {
    "customer": ("flow", "unmet", "demand"),
    "mandatory": ("mandatory_flow", "", "mandatory_demand"),
    "hub": ("supply", "unused", "intake"),
}


def column_and_row_names(model: Model, program: Program, flows: FlowColumns) -> tuple[list[str], list[str]]:
    instance, design = model.instance, model.design
    nodes, facilities = map(identifiers, (instance.tree.nodes, instance.facilities))
    deciders, items = _decision_names(design.decisions, nodes), _item_names(design, facilities)
    by_decision = OF_STOCK if instance.by_node else (*OF_STOCK, "cover")  # nodes with their own sizes have own covers
    covers = Counter[str]()

    def name(kind: str, node: int, item: int) -> str:
        place = deciders[design.decisions.of_node[node]] if kind in by_decision else nodes[node]
        word = RENAMED.get(kind, kind)
        if kind == "keep" and item >= design.facilities:
            word += f"_{COLUMN_KINDS[design.column_kind[item]]}"
        if kind == "cover":  # several periods or nodes can each add theirs
            item, covers[place] = covers[place], covers[place] + 1
        if kind in OF_RISK:
            return f"{word}({place})"
        return f"{word}({place},{item + 1 if kind == 'cover' else items[kind][item]})"

    def named(labels: Labels) -> list[str]:
        return list(map(name, map(labels.kinds.__getitem__, labels.kind), labels.node.tolist(), labels.item.tolist()))

    columns, rows = _service_names(model, flows, nodes, facilities)
    rows += [f"risk({nodes[n]})" for n in np.flatnonzero(program.has_ceiling)] + named(program.row_labels)
    return _distinct(named(program.variable_labels) + columns, LONGEST), _distinct(rows, LONGEST)


def identifiers(names: Sequence[str]) -> list[str]:
    """Distinct names of letters, digits, points and underscores."""
    bare = ("".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)) for name in names)
    return _distinct((re.sub(r"[^A-Za-z0-9.]+", "_", name)[:LONGEST_PART] for name in bare), LONGEST)


def _service_names(
    model: Model, flows: FlowColumns, nodes: list[str], facilities: list[str]
) -> tuple[list[str], list[str]]:
    """Of the flows, and of the rows on demand, capacity and links. Only an instance that has periods names them."""
    instance, service, links = model.instance, model.service, model.service.links
    periods = [f",{period}" for period in identifiers(instance.periods)] or [""]
    slots = [node + period for node in nodes for period in periods]
    customers, sites, products = map(_by_name, (instance.customers, instance.sites.names, instance.products))
    words, ends = [], []
    for kind, name, product, _ in destinations(instance, service):
        words.append(WORDS[kind])
        ends.append((sites if kind == "hub" else customers)[name] + (f",{products[product]}" if product else ""))

    arcs = zip(
        flows.slot.tolist(), service.supplier[flows.arc].tolist(), service.customer[flows.arc].tolist(), strict=True
    )
    columns = [
        f"{words[j][0]}({slots[s]},{facilities[i]},{ends[j]})"
        if i < len(facilities)
        else f"{words[j][1]}({slots[s]},{ends[j]})"
        for s, i, j in arcs
    ]
    rows = [f"{word[2]}({slot},{end})" for slot in slots for word, end in zip(words, ends, strict=True)]
    rows += [f"capacity({slot},{facility})" for slot in slots for facility in facilities]
    items = _by_name([link.item for link in links.names])
    for s, k in np.transpose(link_rows(service)[1]).tolist():
        place = nodes[s // service.periods] if links.pooled[k] else slots[s]
        rows.append(f"{links.names[k].kind}({place},{items[links.names[k].item]})")
    return columns, rows


def _by_name(names: Sequence[str]) -> dict[str, str]:
    """The identifier of each name, which may be listed several times."""
    distinct = list(dict.fromkeys(names))
    return dict(zip(distinct, identifiers(distinct), strict=True))


def _decision_names(decisions: Decisions, nodes: Sequence[str]) -> list[str]:
    """The node that takes a decision for itself, or else the stage, and the node that revised it last."""
    each = zip(decisions.first_node.tolist(), decisions.owner.tolist(), decisions.stage.tolist(), strict=True)
    names = [
        nodes[node] if owner == node else f"stage{stage + 1}" + f"_{nodes[owner]}" * (owner > 0)
        for node, owner, stage in each
    ]
    return ["stage1", *names[1:]] if decisions.model == "two-stage" else names


def _item_names(design: Design, facilities: list[str]) -> dict[str, list[str]]:
    """For each kind of column or row. A site may share its facility's name, and the rows of a limit share theirs."""
    names = np.array(design.names, object)
    columns = facilities + [
        name for kind in range(1, len(COLUMN_KINDS)) for name in identifiers(names[design.column_kind == kind].tolist())
    ]

    def shared(items: tuple[str, ...]) -> list[str]:
        return list(map(_by_name(items).__getitem__, items))

    own = {name: columns if kind.items == design.names else shared(kind.items) for name, kind in design.kinds.items()}
    return dict.fromkeys(OF_STOCK, columns) | own


def _distinct(names: Iterable[str], longest: int) -> list[str]:
    """A name that clashes, or has to be cut, gets # and its position."""
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        seen[f"{name[: longest - 12]}#{position}" if name in seen or len(name) > longest else name] = None
    return list(seen)
