"""A forecast from a history of demand, or from the user's own paths."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msplan.forecast import fitting
from msplan.forecast.cycles import parse_cycle
from msplan.forecast.dates import ORDERS
from msplan.forecast.doubts import excluded, find_totals, twin_notes
from msplan.forecast.history import parse_history
from msplan.forecast.outcome import Fit, buyers
from msplan.forecast.product import Forecast
from msplan.forecast.reduction import gather_paths
from msplan.forecast.request import Request, branching
from msplan.forecast.shapes import Selection
from msplan.forecast.spread import amount, kept, kept_table
from msplan.forecast.years import named_years
from msplan.io import paths as path_tables
from msplan.io.tables.text import TableLike, given_table
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.tree import Tree
from msplan.problem.words import counted


def fit(
    history: TableLike,
    *,
    stages: int,
    branches: int | Sequence[int],
    date: str | Sequence[str] | None = None,
    customer: str | Sequence[str] | None = None,
    demand: str | None = None,
    where: Mapping[str, Any] | None = None,
    since: str | int | None = None,
    until: str | int | None = None,
    exclude: str | Sequence[str] = (),
    drop_repeats: bool = False,
    stage_length: str = "year",
    measure: str = "last",
    missing: str = "gap",
    scale: float = 1.0,
    damping: float = 1.0,
    seed: int = 0,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    product: str | None = None,
    periods: str | None = None,
    drop_totals: bool = False,
) -> Forecast:
    """Fit growth to a history, which is a file or a data frame, and reduce its paths to a tree.

    `date`, `customer` and `demand` are headings; a table with a column for each customer or date needs only one.
    `date` and `customer` may each list several, as in date=["Year", "Quarter"].
    `product` is a heading too, and `periods` divides a stage by "month", "4 hours" or the like.
    `where` maps a heading to the value, or the values, of the rows to keep. The rest are the options of `msplan fit`.
    """
    cycle = None if periods is None else parse_cycle(str(periods), stage_length, measure)
    request = Request(stages, _listed(branches), stage_length, measure, missing, scale, damping, seed, cycle)
    if date_order not in (None, *ORDERS):
        raise InputError(f"date_order is {date_order!r}; it must be one of {', '.join(ORDERS)}.")
    conditions = [(heading, str(value)) for heading, values in (where or {}).items() for value in _listed(values)]
    first, last = (None if end is None else str(end) for end in (since, until))
    when, who = ([] if headings is None else _listed(headings) for headings in (date, customer))
    selection = Selection(
        when, who, demand, conditions, first, last, date_order, _listed(exclude), drop_repeats, product, drop_totals
    )
    table = given_table(history, "history", selection.headings, decimal, encoding, remarks=True)
    found = fitting.fit(parse_history(table, selection, measure, missing), request)
    customers, products = found.history.customers, found.history.products
    return Forecast(
        customers, _stage_names(found), found.tree, found.demand, found.paths, found.summary(), found, products
    )


def tree_from_paths(
    paths: TableLike,
    branches: int | Sequence[int],
    *,
    exclude: str | Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    product: str | None = None,
    drop_totals: bool = False,
) -> Forecast:
    """Gather forecast paths, from a file or a data frame, into a tree with up to `branches` children at each node.

    `product` is the heading of the products, if that is not "product".
    """
    table = given_table(paths, "paths", path_tables.HEADINGS, decimal, encoding)
    names, sample, weight, stage_names, products = path_tables.parse_paths(table, product=product)
    left_out = excluded(names, _listed(exclude), table.source)
    used = [j for j, name in enumerate(names) if name not in left_out]
    totals = find_totals([names[j] for j in used], sample.reshape(-1, len(names))[:, used], drop_totals)
    used = [j for j, total in zip(used, totals.found, strict=True) if not (total and drop_totals)]
    customers, sample = [names[j] for j in used], sample.reshape(*sample.shape[:2], -1, len(names))[..., used]
    sample = sample.reshape(*sample.shape[:2], -1)
    tree, demand, members = gather_paths(sample, weight, branching(_listed(branches), sample.shape[1]))
    shares = [kept(demand[at], tree.probability[at], sample[:, t], weight) for t, at in enumerate(tree.levels) if t]
    notes = [*table.notes, *totals.notes, *twin_notes(customers)]
    notes += _cautions(tree, members, sample, weight)
    if (np.diff(years := named_years(stage_names)) != 1).any():
        notes.append("With these years as stage_years, demand, running costs, lead times and lifetimes go by the year.")
    lines = [
        f"Paths    {len(sample):,} for {buyers(customers, products)}, in {counted(tree.stages, 'stage')}",
        f"Root     total demand {amount(demand[0].sum())}",
        f"Tree     {counted(len(tree), 'node')}, {counted(len(tree) - tree.parents, 'scenario')}",
        *kept_table(tree, demand, stage_names or [""] * tree.stages, _band(sample.sum(2), weight), shares),
        *[""] * bool(notes),
        *(f"Note: {note}" for note in notes),
    ]
    return Forecast(customers, stage_names, tree, demand, sample, "\n".join(lines), None, products, years)


def _band(totals: Floats, weight: Floats) -> Floats:
    """The 5% and 95% quantiles at each stage; (2, stages)."""
    order = np.argsort(totals, axis=0)
    reached = weight[order].cumsum(0)
    places = np.array([(reached < share - 1e-12).sum(0) for share in (0.05, 0.95)])
    return np.take_along_axis(np.take_along_axis(totals, order, 0), places, 0)


def _cautions(tree: Tree, members: Ints, sample: Floats, weight: Floats) -> list[str]:
    notes = []
    if (sample[:, 0] != sample[0, 0]).any():
        notes.append("The paths differ at the first stage, which is today, so the root is their mean.")
    for t, level in enumerate(tree.levels[1:-1], 2):
        if (alone := tree.probability[level] @ (members[level] == 1)) > 0.1:
            notes.append(
                f"From stage {t}, {alone:.0%} of the tree follows single paths, where a plan knows the future. "
                "Give more paths, or fewer --branches at the early stages."
            )
            break
    if np.ptp(weight):
        notes.append("The tree follows the paths' probabilities, but simulate takes paths to be equally likely.")
    return notes


def _stage_names(found: Fit) -> tuple[str, ...]:
    """Years where those tell the stages apart."""
    labels = tuple(map(found.history.calendar.label, found.forecast.periods))
    years = tuple(label[:4] for label in labels)
    return years if len(set(years)) == len(years) and len({label[5:7] for label in labels}) == 1 else labels


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set | np.ndarray) else [value]
