"""A table of paths: `path`, `stage` and a column for each customer, or `customer` and `demand`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.io import limits
from msplan.io.instance.columns import constant
from msplan.io.instance.demand import customer_columns
from msplan.io.tables.table import Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

HEADINGS = ("path", "stage")
WEIGHTS = ("probability", "weight")


class Paths(NamedTuple):
    customers: Sequence[str]
    demand: Floats  # (paths, stages, customers)
    weight: Floats  # (paths,), summing to 1
    stage_names: tuple[str, ...]  # if the stages were not numbered from 1


def parse_paths(table: Table, instance: Instance | None = None) -> Paths:
    """An `instance` sets the customers and the stages, and the demand of a first stage that is left out."""
    if not len(table):
        raise table.error(None, "there are no rows below the header.")
    table.recognise("path", "stage")
    keys = [table.position(name) for name in HEADINGS]
    names, known = table.distinct("path"), set(instance.customers if instance else ())
    path = table.lookup("path", names, table.source)
    stage, stages, stage_names = _stages(table, instance)
    if len(names) * max(stages - 1, 1) > len(table):
        short = int(np.bincount(path).argmin())
        raise table.error(int(np.argmax(path == short)), f"path {quoted(names[short])} lacks some of {stages} stages.")
    weight, weighted = np.ones(len(names)), [name for name in WEIGHTS if name in table and not instance]
    for name in weighted[:1]:
        keys.insert(0, table.position(name))
        weight = constant(table, name, table.numbers(name, low=1e-300), path, len(names), 1.0, "a path has only one")

    if "customer" in table and not (known and known <= set(table.header)):
        table.recognise("customer", "demand")
        customers = instance.customers if instance else table.distinct("customer")
        customer = table.lookup("customer", customers, "the instance")
        table.refuse_repeats((path * stages + stage) * len(customers) + customer, "path", "stage", "customer")
        demand = _blank(table, len(names), stages, len(customers), instance)
        demand[path, stage, customer] = table.numbers("demand")
    else:
        table.refuse_repeats(path * stages + stage, "path", "stage")
        columns = customer_columns(table, keys, known)
        customers = instance.customers if instance else list(columns)
        demand = _blank(table, len(names), stages, len(customers), instance)
        for j, name in enumerate(customers):
            if name not in columns:
                hint = suggestion(name, set(columns) - known)
                raise table.error(None, f"the customer {quoted(name)} must have exactly one column.{hint}")
            demand[path, stage, j] = table.numbers(columns[name], label=f"the demand of {quoted(name)}")
    for p, t, j in np.argwhere(np.isnan(demand))[:1]:
        when = stage_names[t] if stage_names else t + 1
        raise InputError(f'{table.source}: path "{names[p]}" has no demand for "{customers[j]}" at stage {when}.')
    return Paths(customers, demand, weight / weight.sum(), stage_names)


def _stages(table: Table, instance: Instance | None) -> tuple[Ints, int, tuple[str, ...]]:
    """Each row's stage from 0, their number, and their names. Stages may be given by name, or be years."""
    if instance:
        cells, count = set(table.cells("stage")), instance.tree.stages
        if cells <= set(instance.stage_names) and not cells <= set(map(str, range(1, count + 1))):
            return table.lookup("stage", instance.stage_names, "stage_names"), count, ()
        return table.numbers("stage", low=1, high=count, whole=True).astype(np.int64) - 1, count, ()
    given, stage = np.unique(table.numbers("stage", whole=True), return_inverse=True)
    if given[0] == 2:
        raise table.error(None, "there is no row for stage 1. A tree needs today's demand, so add it to each path.")
    if given[0] > 2:
        return stage, len(given), tuple(f"{year:.0f}" for year in given)
    for k in np.flatnonzero(np.diff(given) > 1)[:1]:
        raise table.error(None, f"there is no row for stage {given[k] + 1:.0f}.")
    return stage, len(given), ()


def _blank(table: Table, paths: int, stages: int, customers: int, instance: Instance | None) -> Floats:
    limits.DEMANDS.check(paths * stages * customers, f"{table.source}, with a node for each path and stage")
    demand = np.full((paths, stages, customers), np.nan)
    if instance:
        demand[:, 0] = instance.demand[0]
    return demand
