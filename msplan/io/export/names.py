"""Readable, distinct names for the columns and rows of the extensive form."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from msplan.model.affine import Labels
from msplan.model.decisions import Decisions
from msplan.model.design import Design
from msplan.model.matrix import FlowColumns
from msplan.model.model import Model
from msplan.model.program import Program

LONGEST_PART = 60
LONGEST = 100  # CBC takes no longer name
RENAMED = {"excess": "tail_excess"}  # LP files read a leading "e" as an exponent
OF_STOCK = ("units", "stock", "keep", "open")
OF_RISK = ("threshold", "excess", "child_value", "child_excess", "tail")


def column_and_row_names(model: Model, program: Program, flows: FlowColumns) -> tuple[list[str], list[str]]:
    instance, design, service = model.instance, model.design, model.service
    nodes, facilities, customers = map(identifiers, (instance.tree.nodes, instance.facilities, instance.customers))
    deciders, items = _decision_names(design.decisions, nodes), _item_names(design, facilities)
    by_decision = OF_STOCK if instance.by_node else (*OF_STOCK, "cover")  # nodes with their own sizes have own covers

    def name(kind: str, node: int, item: int) -> str:
        place = deciders[design.decisions.of_node[node]] if kind in by_decision else nodes[node]
        word = "keep_open" if kind == "keep" and item >= design.facilities else RENAMED.get(kind, kind)
        if kind in OF_RISK:
            return f"{word}({place})"
        return f"{word}({place},{item + 1 if kind == 'cover' else items[kind][item]})"

    def named(labels: Labels) -> list[str]:
        return list(map(name, map(labels.kinds.__getitem__, labels.kind), labels.node.tolist(), labels.item.tolist()))

    ends = zip(
        flows.node.tolist(), service.supplier[flows.arc].tolist(), service.customer[flows.arc].tolist(), strict=True
    )
    columns = named(program.variable_labels) + [
        f"flow({nodes[n]},{facilities[i]},{customers[j]})"
        if i < len(facilities)
        else f"unmet({nodes[n]},{customers[j]})"
        for n, i, j in ends
    ]
    rows = [
        f"{kind}({node},{item})"
        for kind, items in (("demand", customers), ("capacity", facilities))
        for node in nodes
        for item in items
    ]
    rows += [f"risk({nodes[n]})" for n in np.flatnonzero(program.has_ceiling)] + named(program.row_labels)
    return _distinct(columns, LONGEST), _distinct(rows, LONGEST)


def identifiers(names: Sequence[str]) -> list[str]:
    """Distinct names of letters, digits, points and underscores."""
    bare = ("".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)) for name in names)
    return _distinct((re.sub(r"[^A-Za-z0-9.]+", "_", name)[:LONGEST_PART] for name in bare), LONGEST)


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
    columns = facilities + identifiers(design.names[design.facilities :])

    def shared(items: tuple[str, ...]) -> list[str]:
        distinct = list(dict.fromkeys(items))
        return list(map(dict(zip(distinct, identifiers(distinct), strict=True)).__getitem__, items))

    own = {name: columns if kind.items == design.names else shared(kind.items) for name, kind in design.kinds.items()}
    return dict.fromkeys(OF_STOCK, columns) | own


def _distinct(names: Iterable[str], longest: int) -> list[str]:
    """A name that clashes, or has to be cut, gets # and its position."""
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        seen[f"{name[: longest - 12]}#{position}" if name in seen or len(name) > longest else name] = None
    return list(seen)
