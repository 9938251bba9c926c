"""One stage's demand as it really came: a row for each customer, or one row with a column for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io.instance.demand import customer_columns
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.tables.text import TableLike, given_table
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats
from msplan.problem.errors import InputError

HEADINGS = ("customer", "demand")
LABELS = ("node", "path", "stage", "date", "year")


def observed_demand(given: "TableLike | Mapping[str, Any]", customers: Sequence[str]) -> Floats:
    """`given` may also be a pandas Series."""
    if isinstance(given, Mapping) or (getattr(given, "ndim", 0) == 1 and hasattr(given, "items")):
        table = Table("demand", enumerate([HEADINGS, *((str(k), str(v)) for k, v in given.items())]))
    else:
        table = given_table(given, "demand", HEADINGS)
    demand, known = np.full(len(customers), np.nan), set(customers)
    table.recognise(*HEADINGS)
    if "customer" in table and not known <= set(table.header):
        table.expect(HEADINGS)
        customer = table.lookup("customer", customers, "the instance")
        table.refuse_repeats(customer, "customer")
        demand[customer] = table.numbers("demand")
    elif len(table) == 1:
        labels = [k for k, heading in enumerate(table.header) if standard(heading) in LABELS and heading not in known]
        for name, column in customer_columns(table, labels, known).items():
            if name not in known:
                raise table.error(None, f"{quoted(name)} is not a customer.{suggestion(name, customers)}")
            demand[customers.index(name)] = table.numbers(column, label=f"the demand of {quoted(name)}")[0]
    else:
        raise table.error(None, "give the columns customer and demand, or one row with a column for each customer.")
    for j in np.flatnonzero(np.isnan(demand))[:1]:
        raise InputError(f"{table.source}: the demand of {quoted(customers[j])} is missing. Give 0 if there was none.")
    return demand
