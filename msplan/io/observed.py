"""One stage's demand as it really came: a row for each customer, or one row with a column for each.

Where there are products, each row names one. Rows may also name a period, and then all must.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msplan.io.instance.demand import customer_columns
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.tables.text import TableLike, given_table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

HEADINGS = ("customer", "demand")
LABELS = ("node", "path", "stage", "date", "year")


def observed_demand(given: "TableLike | Mapping[Any, Any]", instance: Instance) -> Floats:
    """(products x customers,), or (periods, products, customers) if it is given by period.

    `given` may also be a pandas Series. With products, its keys or a mapping's are (customer, product).
    """
    table, customers, known = _table(given, instance), instance.customers, set(instance.customers)
    axes = {"period": instance.periods, "product": instance.products}
    axes = {axis: names for axis, names in axes.items() if names and axis not in known}
    table.recognise(*HEADINGS, *axes)
    axes = {axis: names for axis, names in axes.items() if axis in table}
    if len(instance.products) > 1 and "product" not in axes:
        raise table.error(None, "the instance has products, so give a column product, and the demand of each.")
    layer: Ints = np.zeros(len(table), np.int64)
    for axis, names in axes.items():
        layer = layer * len(names) + table.lookup(axis, names, "the instance")
    shape = (*map(len, axes.values()), len(customers))
    demand = np.full(shape, np.nan).reshape(-1, len(customers))
    if "customer" in table and not known <= set(table.header):
        table.expect((*HEADINGS, *axes))
        customer = table.lookup("customer", customers, "the instance")
        table.refuse_repeats(layer * len(customers) + customer, "customer", *axes)
        demand[layer, customer] = table.numbers("demand")
    elif axes or len(table) == 1:
        table.refuse_repeats(layer, *axes)
        labels = [k for k, heading in enumerate(table.header) if standard(heading) in LABELS and heading not in known]
        for name, column in customer_columns(table, [*labels, *map(table.position, axes)], known).items():
            if name not in known:
                raise table.error(None, f"{quoted(name)} is not a customer.{suggestion(name, customers)}")
            demand[layer, customers.index(name)] = table.numbers(column, label=f"the demand of {quoted(name)}")
    else:
        raise table.error(None, "give the columns customer and demand, or one row with a column for each customer.")
    table.refuse_objections()
    for *at, j in np.argwhere(np.isnan(demand.reshape(shape)))[:1]:
        which = "".join(f" for the {axis} {quoted(axes[axis][k])}" for axis, k in zip(axes, at, strict=True))
        raise InputError(
            f"{table.source}: the demand of {quoted(customers[j])}{which} is missing. Give 0 if there was none."
        )
    return demand.reshape(instance.demand_shape[1:] if "period" in axes else -1)


def _table(given: Any, instance: Instance) -> Table:
    if not (isinstance(given, Mapping) or (getattr(given, "ndim", 0) == 1 and hasattr(given, "items"))):
        return given_table(given, "demand", HEADINGS)
    paired = [isinstance(key, tuple) and len(key) == 2 for key, _ in given.items()]
    if instance.products and all(paired):
        rows = ((*map(str, key), str(value)) for key, value in given.items())
        return Table("demand", enumerate([("customer", "product", "demand"), *rows]))
    if len(instance.products) > 1:
        raise InputError("demand: the instance has products, so each key must be a pair (customer, product).")
    return Table("demand", enumerate([HEADINGS, *((str(key), str(value)) for key, value in given.items())]))
