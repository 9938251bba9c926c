"""A table of paths: `path`, `stage`, any `product`, and a column for each customer, or `customer` and `demand`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.io import limits
from msplan.io.instance.columns import constant
from msplan.io.instance.demand import customer_columns
from msplan.io.instance.stages import Stages
from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import plain_number
from msplan.io.tables.table import Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.levels import levels

HEADINGS = ("path", "stage")
WEIGHTS = ("probability", "weight")
ROUNDED = 0.02  # the share by which rounded probabilities may miss their sum


class Paths(NamedTuple):
    customers: Sequence[str]
    demand: Floats  # (paths, stages, products * customers), product by product
    weight: Floats  # (paths,), summing to 1
    stage_names: tuple[str, ...]  # if the stages were not numbered from 1
    products: tuple[str, ...] = ()


def parse_paths(table: Table, instance: Instance | None = None, product: str | None = None) -> Paths:
    """An `instance` sets the customers, the products and the stages, and the demand of a first stage that is left out.

    `product` is the heading of the products, if that is not "product".
    """
    if not len(table):
        raise table.error(None, "there are no rows below the header.")
    table.recognise("path", "stage")
    when = "year" if "year" in table and "stage" not in table else "stage"
    keys = [table.position(name) for name in ("path", when)]
    names, known = table.distinct("path"), set(instance.customers if instance else ())
    path = table.lookup("path", names, table.source)
    stage, stages, stage_names = _stages(table, when, instance)
    if len(names) * max(stages - 1, 1) > len(table):
        short = int(np.bincount(path).argmin())
        raise table.error(int(np.argmax(path == short)), f"path {quoted(names[short])} lacks some of {stages} stages.")
    weight = np.ones(len(names))
    for heading in [name for name in WEIGHTS if name in table and table.header[table.position(name)] not in known][:1]:
        keys.append(table.position(heading))
        weight = _weights(table, heading, path, len(names))

    if long := "customer" in table and not (known and known <= set(table.header)):
        table.recognise("customer", "demand")
        customers = instance.customers if instance else table.distinct("customer")
        customer = table.lookup("customer", customers, "the instance")
    row = (path * stages + stage) * len(customers) + customer if long else path * stages + stage
    column = _product_column(table, instance, product, row, long)
    products, kind = _products(table, instance, column)
    named = ["path", when, *["customer"] * long, *([] if column is None else [standard(table.header[column])])]
    table.refuse_repeats(row * max(len(products), 1) + kind, *named)
    if long:
        demand = _blank(table, (len(names), stages, len(products) or 1, len(customers)), instance)
        demand[path, stage, kind, customer] = table.numbers("demand")
    else:
        columns = customer_columns(table, keys if column is None else [*keys, column], known)
        customers = instance.customers if instance else list(columns)
        demand = _blank(table, (len(names), stages, len(products) or 1, len(customers)), instance)
        for j, name in enumerate(customers):
            if name not in columns:
                hint = suggestion(name, set(columns) - known)
                raise table.error(None, f"the customer {quoted(name)} must have exactly one column.{hint}")
            demand[path, stage, kind, j] = table.numbers(columns[name], label=f"the demand of {quoted(name)}")
    table.refuse_objections()
    if products:  # a customer need not have rows for a product that it never buys
        unsold = ~instance.needs.any((0, 1)) if instance else np.isnan(demand).all((0, 1))
        demand[np.isnan(demand) & unsold] = 0
    for p, t, q, j in np.argwhere(np.isnan(demand))[:1]:
        label = stage_names[t] if stage_names else t + 1
        what = f'"{customers[j]}"' + (f' of the product "{products[q]}"' if products else "")
        raise InputError(f'{table.source}: path "{names[p]}" has no demand for {what} at stage {label}.')
    return Paths(customers, demand.reshape(len(names), stages, -1), weight / weight.sum(), stage_names, products)


def _weights(table: Table, heading: str, path: Ints, count: int) -> Floats:
    """Probabilities that do not sum to 1, or to 100, are a sign that a path is missing."""
    weight = constant(table, heading, table.numbers(heading, low=1e-300), path, count, 1.0, "a path has only one")
    if heading == "probability" and not np.isclose(weight.sum(), [1, 100], rtol=ROUNDED).any():
        raise InputError(
            f"{table.source}: the probabilities of the paths sum to {weight.sum():.6g}, not 1. If they only say how "
            'likely each is beside the others, head the column "weight".'
        )
    return weight


def _product_column(table: Table, instance: Instance | None, heading: str | None, row: Ints, long: bool) -> int | None:
    """`row` stands for the other keys. Where those suffice, a column "product" may be a remark or a customer."""
    if heading is not None:
        if standard(heading) not in table:
            hint = suggestion(heading, table.header)
            raise table.error(None, f"there is no column {quoted(heading)} for the products.{hint}")
        return table.position(standard(heading))
    if "product" not in table or (instance and table.header[table.position("product")] in instance.customers):
        if instance and len(instance.products) > 1:
            raise table.error(None, 'the instance has products, so the column "product" must name each row\'s.')
        return None
    several = len(set(table.cells("product"))) > 1 and len(np.unique(row)) < len(row)
    if instance and several and not instance.products:
        raise table.error(None, "the rows name several products, but the instance has none.")
    words = not long and np.isnan([plain_number(cell) for cell in set(table.cells("product"))]).all()
    return table.position("product") if (instance.products if instance else several or words) else None


def _products(table: Table, instance: Instance | None, column: int | None) -> tuple[tuple[str, ...], Ints]:
    """Their names, and each row's."""
    if column is None:
        return instance.products if instance else (), np.zeros(len(table), np.int64)
    key = standard(table.header[column])
    products = instance.products if instance else tuple(table.distinct(key))
    return products, table.lookup(key, products, "the instance")


def _stages(table: Table, column: str, instance: Instance | None) -> tuple[Ints, int, tuple[str, ...]]:
    """Each row's stage from 0, their number, and their names. Stages may be given by name, or be years."""
    if instance:
        cells, count = set(table.distinct(column)), instance.tree.stages
        if cells <= set(instance.stage_names) and not cells <= set(map(str, range(1, count + 1))):
            return table.lookup(column, instance.stage_names, "stage_names"), count, ()
        return Stages(count, instance.stage_names, instance.stage_years).of_rows(table, column) - 1, count, ()
    given, stage = np.unique(table.numbers(column, whole=True), return_inverse=True)
    if given[0] == 2:
        raise table.error(None, "there is no row for stage 1. A tree needs today's demand, so add it to each path.")
    if given[0] > 2:
        return stage, len(given), tuple(f"{year:.0f}" for year in given)
    for k in np.flatnonzero(np.diff(given) > 1)[:1]:
        raise table.error(None, f"there is no row for stage {given[k] + 1:.0f}.")
    return stage, len(given), ()


def _blank(table: Table, shape: tuple[int, int, int, int], instance: Instance | None) -> Floats:
    """(paths, stages, products, customers), with the levels of today's demand."""
    limits.DEMANDS.check(math.prod(shape), f"{table.source}, with a node for each path and stage")
    demand = np.full(shape, np.nan)
    if instance:
        demand[:, 0] = levels(instance, instance.needs[:1]).reshape(shape[2:])
    return demand
