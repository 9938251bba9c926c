"""Make a node's slots independent of each other, so that each has a small matrix of its own.

Only the ceiling and the pooled links hold the flows of several slots. Each slot gets a variable for its part of such a
row, and a plain row adds up the parts:

    cost . flow <= part,    hours . parts <= ceiling          usage . flow <= level + part,    hours . parts <= 0
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.model.guess import SPARE, Guess, even_service, usual_volume
from msplan.model.program import Program, Variables
from msplan.problem.arrays import Ints


class BySlot(NamedTuple):
    program: Program  # with the parts as its last variables, and with `ceiling`, `has_ceiling` and `on_service` by slot
    links: Affine  # (slots x links,) the most that each usage may be
    sums: Ints  # the places among the program's rows of those that add up the costs, for the nodes with a ceiling


def by_slot(program: Program) -> BySlot:
    service, links, given = program.service, program.service.links, len(program)
    holds = np.isfinite(links.level) & (links.shares(service.hours) > 0)
    levels = np.where(holds, links.level, 2 * service.demand.sum(1, keepdims=True) + 1)  # which no usage can reach
    if service.periods == 1:
        return BySlot(program, Affine.zeros(levels.size, given) + levels, np.zeros(0, np.int64))

    nodes, pooled, hours = len(program.tree), np.flatnonzero(links.pooled), np.tile(service.hours, len(program.tree))
    used = np.c_[service.by_slot(program.has_ceiling) & (hours > 0), holds[:, pooled]]  # (slots, kinds), the cost first
    count, part = given + used.size, given + np.arange(used.size).reshape(used.shape)
    slot, kind = np.divmod(np.arange(used.size), used.shape[1])

    def widened(rows: Affine) -> Affine:
        return rows.renumbered(np.arange(given), count)

    parts = Affine.variables(np.where(used, part, -1), count)
    totals = (parts * hours[slot]).sum_by(kind * nodes + slot // service.periods, used.shape[1] * nodes)
    needed = np.flatnonzero(service.by_node(used, np.maximum).T)
    room = Affine.stack([widened(program.ceiling), Affine.zeros(len(pooled) * nodes, count)], count)
    on_links = np.full(levels.shape, -1)
    on_links[:, pooled] = np.where(used, part, -1)[:, 1:]

    # A part that no row holds is kept between 0 and 1, since every rank must have the same ones at a shared node.
    idle, zeros = ~used.ravel() & service.by_slot(program.owned)[slot], np.zeros(used.size)
    added = Variables(slot // service.periods, zeros, zeros + 1, zeros, kind > 0, idle, idle, np.full(used.size, -1))
    volume, carrying = usual_volume(service), even_service(service)[1]
    margin = np.where(kind > 0, SPARE * volume[slot] / service.facilities, SPARE / 2 * (carrying[slot] + 1))
    guess = Guess(
        np.where(idle, 0.5, (carrying[slot] + margin) * (kind == 0)), margin, volume[slot] / service.facilities
    )
    flat = replace(
        program,
        variables=Variables._make(map(np.concatenate, zip(program.variables, added, strict=True))),
        rows=Affine.stack([widened(program.rows), (room - totals)[needed]], count),
        row_labels=program.row_labels.join(Labels.of({"periods": (needed % nodes, needed // nodes)})),
        host=np.r_[program.host, needed % nodes],
        capacity=widened(program.capacity),
        ceiling=parts[:: used.shape[1]],
        has_ceiling=used[:, 0],
        on_service=service.weighted(program.on_service),
        guess=Guess._make(map(np.concatenate, zip(program.guess, guess, strict=True))),
    )
    return BySlot(flat, Affine.variables(on_links, count) + levels, len(program.rows) + np.flatnonzero(needed < nodes))
