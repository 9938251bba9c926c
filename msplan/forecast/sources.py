"""A forecast from a history of demand, or from the user's own paths."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from msplan.forecast import fitting
from msplan.forecast.cycles import parse_cycle
from msplan.forecast.dates import ORDERS
from msplan.forecast.doubts import Doubt, checked_meant, refuse
from msplan.forecast.history import parse_history
from msplan.forecast.names import excluded, find_totals, twins
from msplan.forecast.outcome import Fit, buyers
from msplan.forecast.product import Forecast
from msplan.forecast.readiness import open_questions
from msplan.forecast.reduction import gather_paths
from msplan.forecast.request import Request, branching
from msplan.forecast.shapes import Selection
from msplan.forecast.spread import amount, kept, kept_table, quantiles
from msplan.forecast.years import named_years
from msplan.io import paths as path_tables
from msplan.io.tables.text import TableLike, given_table
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.foresight import is_fan
from msplan.problem.tree import Tree
from msplan.problem.words import counted

MOST_ALONE = 0.1  # of a tree's probability may rest on single paths before the last stage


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
    measure: str | None = None,
    missing: str | None = None,
    scale: float = 1.0,
    damping: float = 1.0,
    seed: int = 0,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    product: str | None = None,
    periods: str | None = None,
    drop_totals: bool = False,
    meant: str | Sequence[str] = (),
) -> Forecast:
    """Fit growth to a history, which is a file or a data frame, and reduce its paths to a tree.

    `date`, `customer` and `demand` are headings; a table with a column for each customer or date needs only one.
    `date` and `customer` may each list several, as in date=["Year", "Quarter"].
    `product` is a heading too, and `periods` divides a stage by "month", "4 hours" or the like.
    `where` maps a heading to the value, or the values, of the rows to keep. The rest are the options of `msplan fit`.
    """
    answered = checked_meant(_listed(meant))
    measured = "last" if measure is None else measure  # the history is refused below if either choice matters
    filled = "gap" if missing is None else missing
    cycle = None if periods is None else parse_cycle(str(periods), stage_length, measured)
    request = Request(stages, _listed(branches), stage_length, measured, filled, scale, damping, seed, cycle)
    if date_order not in (None, *ORDERS):
        raise InputError(f"date_order is {date_order!r}; it must be one of {', '.join(ORDERS)}.")
    conditions = [(heading, str(value)) for heading, values in (where or {}).items() for value in _listed(values)]
    first, last = (None if end is None else str(end) for end in (since, until))
    when, who = ([] if headings is None else _listed(headings) for headings in (date, customer))
    selection = Selection(
        when, who, demand, conditions, first, last, date_order, _listed(exclude), drop_repeats, product, drop_totals
    )
    table = given_table(history, "history", selection.headings, decimal, encoding, remarks=True)
    parsed = parse_history(table, selection, measured, filled)
    table.refuse_objections()
    lag = parsed.calendar.periods_in(stage_length)
    refuse(parsed.source, open_questions(parsed, lag, measure, missing), answered)
    found = fitting.fit(parsed, request)
    refuse(parsed.source, _fan(found.tree), answered)
    return Forecast(
        parsed.customers,
        _stage_names(found),
        found.tree,
        found.demand,
        found.paths,
        found.summary(),
        found,
        parsed.products,
        meant=answered,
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
    meant: str | Sequence[str] = (),
) -> Forecast:
    """Gather forecast paths, from a file or a data frame, into a tree with up to `branches` children at each node.

    `product` is the heading of the products, if that is not "product".
    """
    answered = checked_meant(_listed(meant))
    table = given_table(paths, "paths", path_tables.HEADINGS, decimal, encoding)
    names, sample, weight, stage_names, products = path_tables.parse_paths(table, product=product)
    left_out = excluded(names, _listed(exclude), table.source)
    used = [j for j, name in enumerate(names) if name not in left_out]
    sample = sample.reshape(*sample.shape[:2], -1, len(names))[..., used]  # (paths, stages, products, customers)
    customers = [names[j] for j in used]
    of_customers = find_totals(customers, sample.reshape(-1, len(customers)), drop_totals)
    sample = sample[..., ~of_customers.dropped]
    customers = list(compress(customers, ~of_customers.dropped))
    notes, doubts = [*table.notes, *of_customers.notes], [*of_customers.doubts, *twins(customers), *twins(products)]
    if products:
        of_products = find_totals(products, sample.sum(3).reshape(-1, len(products)), drop_totals, "the products")
        sample = sample[:, :, ~of_products.dropped]
        products = tuple(compress(products, ~of_products.dropped))
        notes += of_products.notes
        doubts += of_products.doubts
    sample = sample.reshape(*sample.shape[:2], -1)
    tree, demand, members = gather_paths(sample, weight, branching(_listed(branches), sample.shape[1]))
    shares = [kept(demand[at], tree.probability[at], sample[:, t], weight) for t, at in enumerate(tree.levels) if t]
    doubts += _different_starts(sample)
    doubts += _foresight(tree, members, sample) or _fan(tree)
    refuse(table.source, doubts, answered)
    if (np.diff(years := named_years(stage_names)) != 1).any():
        notes.append("With these years as stage_years, demand, running costs, lead times and lifetimes go by the year.")
    band = quantiles(sample.sum(2), (0.05, 0.95), weight)
    lines = [
        f"Paths    {len(sample):,} for {buyers(customers, products)}, in {counted(tree.stages, 'stage')}",
        f"Root     total demand {amount(demand[0].sum())}",
        f"Tree     {counted(len(tree), 'node')}, {counted(len(tree) - tree.parents, 'scenario')}",
        *kept_table(tree, demand, stage_names or [""] * tree.stages, band, shares),
        *[""] * bool(notes),
        *(f"Note: {note}" for note in notes),
    ]
    chance = weight if np.ptp(weight) else None
    text = "\n".join(lines)
    return Forecast(customers, stage_names, tree, demand, sample, text, None, products, years, chance, answered)


def _different_starts(sample: Floats) -> list[Doubt]:
    if np.allclose(sample[:, 0], sample[0, 0], rtol=1e-9, atol=0):
        return []
    cause = "the paths differ at their first stage, which is today. Begin each with today's demand."
    return [Doubt(cause, "start", "today's demand is their mean")]


def _fan(tree: Tree) -> list[Doubt]:
    """A solve would refuse it."""
    if not is_fan(tree):
        return []
    cause = (
        "the tree would branch only at its root, so from stage 2 a plan knows the future. Give fewer --branches at "
        "the first stage and more at the next, as in 4,2."
    )
    return [Doubt(cause, "foresight", "the future will be known by then")]


def _foresight(tree: Tree, members: Ints, sample: Floats) -> list[Doubt]:
    """A tree that holds every path as it is has the shape that the user gave it."""
    histories = [len(np.unique(sample[:, 1 : stage + 1], axis=0)) for stage in range(1, tree.stages)]
    if histories == np.bincount(tree.stage)[1:].tolist():
        return []
    for stage, level in enumerate(tree.levels[1:-1], 2):
        if (alone := tree.probability[level] @ (members[level] == 1)) > MOST_ALONE:
            cause = (
                f"from stage {stage}, {alone:.0%} of the tree would follow single paths, where a plan knows the "
                "future. Give more paths, or fewer --branches at the early stages."
            )
            return [Doubt(cause, "foresight", "the future will be known by then")]
    return []


def _stage_names(found: Fit) -> tuple[str, ...]:
    """Years where those tell the stages apart."""
    labels = tuple(map(found.history.calendar.label, found.forecast.periods))
    years = tuple(label[:4] for label in labels)
    return years if len(set(years)) == len(years) and len({label[5:7] for label in labels}) == 1 else labels


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set | np.ndarray) else [value]
