"""An earlier result, perhaps of other data, as a start for a solve. Nodes, facilities and sites are matched by name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msplan.io.instance.reader import list_folder
from msplan.io.result.checkpoint import read_hints
from msplan.io.result.tables import has_table, stored_table
from msplan.io.result.writer import CHECKPOINT
from msplan.io.tables.table import Table
from msplan.problem.arrays import Floats, Ints, ratio, sum_by
from msplan.problem.completion import schedule_from_counts
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.schedule import removed_units
from msplan.problem.start import Start
from msplan.problem.words import counted


class Earlier(NamedTuple):
    nodes: Sequence[str]
    stage: Ints
    facilities: Sequence[str]
    ordered: Floats  # (nodes, facilities)
    removed: Floats
    units: Floats  # which tell what ages the removed ones had
    sites: Sequence[str]
    open: Floats  # (nodes, sites)
    hints: Mapping[str, Floats]  # as a result's


def start_from(given: Result | str | os.PathLike[str], instance: Instance) -> Start:
    """A node that the earlier plan lacks does what that plan does on average at its stage."""
    old = _of_result(given) if isinstance(given, Result) else _of_folder(Path(given))
    tree, facility = instance.tree, _places(instance.facilities, old.facilities)
    if (facility < 0).all():
        source = "the start" if isinstance(given, Result) else given
        raise InputError(f'{source} has none of the facilities of "{instance.name}", so it cannot start this solve.')
    node = _places(tree.nodes, old.nodes)
    node[old.stage[node] != tree.stage] = -1
    stages = max(old.stage.max() + 1, tree.stages)

    def at_nodes(values: Floats) -> Floats:
        usual = ratio(
            sum_by(old.stage, values, stages), np.bincount(old.stage, minlength=stages).astype(float)[:, None]
        )
        return np.where(node[:, None] >= 0, values[node], usual[tree.stage])

    counts = old.ordered, old.removed, old.units
    ordered, removed, units = (at_nodes(each).round()[:, facility] * (facility >= 0) for each in counts)
    schedule = schedule_from_counts(instance, ordered, removed * instance.removes, units)
    if len(old.sites):
        site, known = _places(instance.sites.names, old.sites), tree.stage[:, None] <= old.stage.max()
        is_open = np.where((site >= 0) & known, at_nodes(old.open).round()[:, site], schedule.open)
        schedule = schedule._replace(
            open=np.where(instance.sites.closable, is_open, np.maximum(is_open, schedule.open))
        )

    growth, prices = np.ones(len(tree)), {}
    if len(demand := old.hints.get("demand", np.zeros(0))) == len(old.nodes):
        before = at_nodes(demand[:, None])[:, 0]
        growth = np.where(before > 0, ratio(instance.total_demand, before), 1)
    periods, capacity = instance.demand_shape[1], old.hints.get("capacity", np.zeros(0))
    if (node >= 0).all() and capacity.shape == (len(old.nodes) * periods, len(old.facilities)):
        slots = (node[:, None] * periods + np.arange(periods)).ravel()
        prices = {name: values for name, values in old.hints.items() if name != "demand"}
        prices["capacity"] = np.where(facility >= 0, capacity[slots][:, facility], capacity[slots].max(1)[:, None])
        prices["tail"] = np.resize(old.hints.get("tail", np.zeros(1)), len(old.nodes))[node]
    new = [
        counted(int((places < 0).sum()), *words)
        for places, words in ((facility, ("facility", "facilities")), (node, ("node",)))
        if (places < 0).any()
    ]
    return Start(
        schedule, growth, prices, f"from a plan that lacks {' and '.join(new)}" if new else "from the given plan"
    )


def _places(names: Sequence[str], among: Sequence[str]) -> Ints:
    place = {name: k for k, name in enumerate(among)}
    return np.array([place.get(name, -1) for name in names])


def _of_result(result: Result) -> Earlier:
    instance, schedule = result.instance, result.plan.schedule
    hints = {"demand": instance.total_demand, **result.hints}
    counts = schedule.ordered, removed_units(instance, schedule), schedule.units
    tree, sites = instance.tree, instance.sites.names
    return Earlier(tree.nodes, tree.stage, instance.facilities, *counts, sites, schedule.open, hints)


def _of_folder(folder: Path) -> Earlier:
    list_folder(folder, "a result")
    table = stored_table(folder, "capacity")
    column = "ordered" if "ordered" in table else "added"
    table.expect(
        ("node", "stage", "facility", column), ("units", "retired", "removed", *["added"] * (column != "added"))
    )
    nodes, facilities = table.distinct("node"), table.distinct("facility")
    if not nodes:
        raise table.error(None, "there are no rows, so this is no plan.")
    stage = np.zeros(len(nodes), np.int64)
    stage[table.lookup("node", nodes, "")] = table.numbers("stage", low=1, high=len(nodes), whole=True) - 1
    ordered, removed, units = (
        _grid(table, nodes, "facility", facilities, name) for name in (column, "removed", "units")
    )
    sites, is_open = list[str](), np.zeros((len(nodes), 0))
    if column == "ordered" and has_table(folder, "sites"):
        table = stored_table(folder, "sites")
        table.expect(("node", "site", "open"))
        is_open = _grid(table, nodes, "site", sites := table.distinct("site"), "open").clip(max=1)
    return Earlier(nodes, stage, facilities, ordered, removed, units, sites, is_open, read_hints(folder / CHECKPOINT))


def _grid(table: Table, nodes: Sequence[str], kind: str, names: Sequence[str], column: str) -> Floats:
    values = np.zeros((len(nodes), len(names)))
    values[table.lookup("node", nodes, "the table of capacity"), table.lookup(kind, names, "")] = table.numbers(
        column, 0, whole=True
    )
    return values
