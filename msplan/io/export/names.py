"""Readable, distinct names for the columns and rows of the extensive form."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from msplan.model.affine import Labels
from msplan.model.matrix import FlowColumns
from msplan.model.model import Model
from msplan.model.program import Program

LONGEST_PART = 60
LONGEST = 100  # CBC takes no longer name
RENAMED = {"excess": "tail_excess"}  # LP files read a leading "e" as an exponent
BY_DECISION = ("units", "stock", "keep", "open", "cover")
OF_RISK = ("threshold", "excess", "child_value", "child_excess", "tail")


def column_and_row_names(model: Model, program: Program, flows: FlowColumns) -> tuple[list[str], list[str]]:
    instance, decisions, service = model.instance, model.design.decisions, model.service
    nodes, facilities, customers = map(identifiers, (instance.tree.nodes, instance.facilities, instance.customers))
    deciders = [
        nodes[node] if owner == node else f"stage{stage + 1}" + f"_{nodes[owner]}" * (owner > 0)
        for node, owner, stage in zip(
            decisions.first_node.tolist(), decisions.owner.tolist(), decisions.stage, strict=True
        )
    ]
    if decisions.model == "two-stage":
        deciders[0] = "stage1"

    def named(labels: Labels) -> list[str]:
        names = []
        for kind, node, item in zip(
            map(labels.kinds.__getitem__, labels.kind), labels.node.tolist(), labels.item.tolist(), strict=True
        ):
            place = deciders[decisions.of_node[node]] if kind in BY_DECISION else nodes[node]
            what = "" if kind in OF_RISK else f",{item + 1}" if kind == "cover" else f",{facilities[item]}"
            names.append(f"{RENAMED.get(kind, kind)}({place}{what})")
        return names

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


def _distinct(names: Iterable[str], longest: int) -> list[str]:
    """A name that clashes, or has to be cut, gets # and its position."""
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        seen[f"{name[: longest - 12]}#{position}" if name in seen or len(name) > longest else name] = None
    return list(seen)
