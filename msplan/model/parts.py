"""A part of the tree as a program of its own: a bundle of scenarios, or one scenario."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.model.guess import Guess
from msplan.model.program import Program, Variables
from msplan.problem.arrays import Floats, Ints, positions, ratio
from msplan.problem.tree import Tree


class Part(NamedTuple):
    """Some scenarios as a program, and its place in the whole one. Its labels keep the whole tree's nodes."""

    program: Program
    nodes: Ints
    variables: Ints
    rows: Ints
    share: Floats  # (nodes,) the part's share of each node's probability
    probability: float


def restrict(program: Program, ends: Ints) -> Part:
    """The paths to `ends`, which are nodes of one stage.

    Each variable costs the part its share of the owner's probability. So wherever all parts agree, their objectives
    average to the whole one.
    """
    whole, count = program.tree, program.service.facilities
    mass, inside = np.zeros((2, len(whole)))
    mass[ends], inside[ends] = whole.probability[ends], 1
    nodes = np.flatnonzero(whole.subtree_sums(inside))
    mass, place = whole.subtree_sums(mass)[nodes], positions(nodes, len(whole))
    parent = np.r_[-1, place[whole.parent[nodes[1:]]]]
    conditional = 1 / np.bincount(parent + 1)[parent + 1]
    np.divide(mass[1:], mass[parent[1:]], out=conditional[1:], where=mass[parent[1:]] > 0)
    tree = Tree(tuple(whole.nodes[n] for n in nodes), parent, whole.stage[nodes], conditional)
    factor = ratio(tree.probability, whole.probability[nodes])

    kept, rows = np.flatnonzero(place[program.variables.owner] >= 0), np.flatnonzero(place[program.host] >= 0)
    position, variables = positions(kept, len(program)), Variables._make(part[kept] for part in program.variables)
    owner = place[variables.owner]
    part = replace(
        program,
        tree=tree,
        nodes=program.nodes[nodes],
        owned=program.owned[nodes],
        shared=program.shared[nodes],
        service=program.service.at(nodes),
        variables=variables._replace(owner=owner, objective=variables.objective * factor[owner]),
        variable_labels=program.variable_labels.take(kept),
        rows=program.rows[rows].renumbered(position, len(kept)),
        row_labels=program.row_labels.take(rows),
        row_scale=program.row_scale[rows],
        rules=program.rules[rows[rows < len(program.rules)]],
        host=place[program.host[rows]],
        capacity=program.capacity[
            (program.service.slots_of(nodes)[:, None] * count + np.arange(count)).ravel()
        ].renumbered(position, len(kept)),
        ceiling=program.ceiling[nodes].renumbered(position, len(kept)),
        has_ceiling=program.has_ceiling[nodes],
        on_service=program.on_service[nodes] * factor,
        guess=Guess._make(each[kept] for each in program.guess),
    )
    share = np.where(whole.probability[nodes] > 0, ratio(mass, whole.probability[nodes]), 1)
    return Part(part, nodes, kept, rows, share, float(mass[0]))
