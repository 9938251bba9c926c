"""Notes on customers that are probably not what they seem, and leaving them out."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from msplan.io.tables.headings import standard
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats
from msplan.problem.errors import InputError

TOTALS = ("total", "grand_total", "subtotal", "sum", "all")
LAYERS = {1: "the sum of the others", 2: "half the sum of the others, as a total is beside subtotals"}


def customer_notes(customers: Sequence[str], demand: Floats) -> list[str]:
    """`demand` is (periods, customers), with nan for no row."""
    notes, largest = [], int(np.nansum(demand, 0).argmax())
    for layers, words in LAYERS.items():
        if len(customers) > 2 * layers and _is_total(demand, largest, layers):
            name = quoted(customers[largest])
            notes.append(f"{name} is {words}, but counts as a customer. Leave it out with --exclude {name}.")
    for j, name in enumerate(customers):
        if standard(name) in TOTALS and not (notes and j == largest):
            notes.append(f"{quoted(name)} counts as a customer. If it sums others, give --exclude {quoted(name)}.")
    first: dict[str, str] = {}
    twins = [name for name in customers if first.setdefault(_letters(name), name) != name]
    return notes + [f"{quoted(first[_letters(name)])} and {quoted(name)} count as two customers." for name in twins[:3]]


def _is_total(demand: Floats, j: int, layers: int) -> bool:
    """Whether nine tenths of a customer's figures match the others' sum, as closely as their rounding allows."""
    seen = np.nan_to_num(demand[demand[:, j] > 0])
    if len(seen) < 3:
        return False
    own, others = seen[:, j], np.delete(seen, j, axis=1)
    rounding = (_step(own) + _step(others) * others.shape[1]) / 2
    allowed = np.clip(rounding, 0.005 * own, 0.1 * own)
    return bool(np.mean(abs(others.sum(1) / layers - own) <= allowed) >= 0.9)


def _step(values: Floats) -> float:
    """The largest power of ten of which all are multiples."""
    steps = 10.0 ** np.arange(9, -3, -1)
    return next((s for s in steps if s <= values.max() and np.allclose(values / s, np.round(values / s), 0, 1e-9)), 0.0)


def _letters(name: str) -> str:
    """What is left of a name without its case, accents, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def kept_customers(names: Sequence[str], exclude: Sequence[str], source: str) -> list[str]:
    left_out = {name.strip() for name in exclude}
    for name in sorted(left_out.difference(names)):
        raise InputError(f"{source}: there is no customer {quoted(name)} to exclude.{suggestion(name, names)}")
    if left_out.issuperset(names):
        raise InputError(f"{source}: every customer is excluded.")
    return [name for name in names if name not in left_out]
