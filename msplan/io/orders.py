"""A plan from outside: a table of what is ordered where and when, in which all that is left out is 0."""

from typing import NamedTuple

import numpy as np

from msplan.io.instance.stages import Stages
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats
from msplan.problem.completion import schedule_from_orders
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule

HEADINGS = ("facility", "ordered")
COUNTS = ("ordered", "removed", "opened", "closed")
DATING = ("stage", "node", "year", "when", "date", "period")  # also with their letters swapped
HOME = "the instance"


class Orders(NamedTuple):
    schedule: Schedule  # which has not been checked
    stages: Bools  # that the table names
    notes: list[str]


def read_orders(table: Table, instance: Instance) -> Orders:
    """A row holds at its node, or else at every node of its stage, or else today."""
    tree, sites = instance.tree, instance.sites
    table.advice["units"] = 'To give the units that are ordered, head the column "ordered".'
    needed, when = HEADINGS[: 1 if any(name in table for name in COUNTS) else 2], _dating(table, instance)
    table.expect(needed, (when, "node", *COUNTS[len(needed) - 1 :], "added", "retired"), text=(when, "node"))
    facility, node = table.lookup("facility", instance.facilities, HOME), table.lookup("node", tree.nodes, HOME, -1)
    stage = Stages(tree.stages, instance.stage_names, instance.stage_years).of_rows(table, when) - 1
    table.refuse_objections()
    for row in np.flatnonzero((node >= 0) & (stage >= 0) & (stage != tree.stage[node]))[:1]:
        cause = f"node {quoted(tree.nodes[node[row]])} is at stage {tree.stage[node[row]] + 1}, not {stage[row] + 1}."
        raise table.error(int(row), cause)
    stage = np.where(node >= 0, tree.stage[node], stage.clip(0))
    place = np.where(node >= 0, tree.stages + node, stage)
    table.refuse_repeats(place * len(instance.facilities) + facility, "facility", when, "node")

    def at_nodes(column: str, high: float = 2.0**53) -> Floats:
        """A row for a node overrides one for its stage."""
        counts = table.numbers(column, 0, high=high, whole=True)
        by_stage = np.zeros((tree.stages, len(instance.facilities)))
        by_stage[stage[node < 0], facility[node < 0]] = counts[node < 0]
        values = by_stage[tree.stage]
        values[node[node >= 0], facility[node >= 0]] = counts[node >= 0]
        return values

    def since(flags: Floats) -> Bools:
        """Whether any facility of a site has had the flag by each node."""
        by_site = np.zeros((len(tree), len(sites.names)))
        np.add.at(by_site.T, sites.of_facility, flags.T)
        return tree.path_sums(by_site) > 0

    for row in np.flatnonzero(table.numbers("removed", 0, low=-np.inf) < 0)[:1]:
        raise table.error(int(row), "a removal is never negative.")
    for row in np.flatnonzero((table.numbers("removed", 0) > 0) & ~instance.removes[facility])[:1]:
        who = f"facility {quoted(instance.facilities[facility[row]])}"
        who += f" at node {quoted(tree.nodes[node[row]])}" * bool(node[row] >= 0)
        raise table.error(int(row), f"{who} removes {table.cell('removed', row)}, but it has no removal_cost.")
    ordered = at_nodes("ordered")
    has_opened, closing = sites.already_open | since(ordered + at_nodes("opened", 1)), at_nodes("closed", 1)
    was_open = np.vstack([sites.already_open, has_opened[tree.parent[1:]]])
    for n, i in np.argwhere((closing > 0) & ~(was_open & sites.closable)[:, sites.of_facility])[:1]:
        site, rows = sites.of_facility[i], (facility == i) & (stage == tree.stage[n]) & np.isin(node, (-1, n))
        cause = (
            "it is not open before" if sites.closable[site] else "that takes a closing_cost and a fixed or opening cost"
        )
        raise table.error(int(np.flatnonzero(rows)[-1]), f"the site {quoted(sites.names[site])} cannot close: {cause}.")
    is_open = has_opened & ~since(closing)
    schedule = schedule_from_orders(instance, ordered, is_open.astype(float), at_nodes("removed"))
    return Orders(schedule, np.isin(np.arange(tree.stages), stage if len(table) else 0), table.notes)


def _dating(table: Table, instance: Instance) -> str:
    """The column that has the stages. One that seems to under another name is refused, or all rows would be today's."""
    if "stage" in table or "node" in table or "year" in table:
        return "year" if "year" in table and "stage" not in table else "stage"
    labels = {*instance.stage_names, *map(str, instance.stage_years)}
    for k in (k for k in table.columns() if standard(table.header[k]) not in (*HEADINGS, *COUNTS)):
        heading, cells = table.header[k], set(filter(None, table.cells(k)))
        if sorted(standard(heading)) in map(sorted, DATING) or (cells and cells <= labels):
            raise table.error(None, f'the column {quoted(heading)} is unknown. If it says when, head it "stage".')
    return "stage"
