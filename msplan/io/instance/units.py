"""Objections to the units in headings. msplan converts none, so each must be the one in which the model counts."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from msplan.io.instance.stages import Stages
from msplan.io.tables.headings import CODES, MONEY, currencies, split_unit, standard
from msplan.io.tables.table import PERCENT, Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance
from msplan.problem.rules import EVENTS
from msplan.problem.schema import LARGEST
from msplan.problem.words import listing

SPANS = {  # how a unit names each, and its length in years
    "year": (r"year|annu|\byrs?\b|\bp\.?a\b|(?:^|/ ?)[ay]$", 1.0),
    "quarter": (r"quarter|\bqtrs?\b", 1 / 4),
    "month": (r"month|\bmos?\b", 1 / 12),
    "week": (r"week|\bwks?\b", 7 / 365),
    "day": (r"\bdays?\b|daily", 1 / 365),
    "hour": (r"(?<!watt.)hour|/ ?hr?\b", 1 / 8760),
    "stage": (r"stage", np.nan),
}
DURATIONS = ("lead_time", "lifetime")
RUNNING_COSTS = ("maintenance_cost", "fixed_cost")
PAID_ONCE = ("build_cost", "opening_cost", "removal_cost", "closing_cost")
FOR_EACH_UNIT = ("maintenance_cost", "build_cost", "removal_cost")
COUNTS = (("facilities", "max_units"), ("facilities", "initial_units"), ("existing", "units"))
FOR_EACH_AMOUNT = {
    "facilities": ("operating_cost",),
    "customers": ("shortage_cost", "price"),
    "costs": ("cost",),
    "supply": ("cost",),
}
SHARES = {"periods": ("demand_factor", "duration"), "customers": ("demand_factor",), "limits": ("min", "max")}
MEASURE = re.compile(r"\b(?:([kmgt])wh?|(kg|lb)s?|(t)(?:ons?|onnes?)?)\b")
DISTANCE = re.compile(r"\b(?:t?km|kilomet\w+|miles?|mi)\b")
PER_HUNDRED = re.compile(r"(?:/|per) ?100\b")
STAGE_YEARS = "give the year in which each stage starts as stage_years"


class Stated(NamedTuple):
    """A unit, and the words for where it is stated."""

    unit: str
    place: str


def unit_objections(tables: Mapping[str, Table], instance: Instance, stages: Stages) -> Iterator[str]:
    """The tables have been read into the `instance`."""
    yield from _facilities(tables["facilities"], instance, stages)
    if "limits" in tables:
        yield from _limits(tables["limits"], instance, stages)
    for key, name in COUNTS:
        if key in tables and MEASURE.search(tables[key].unit(name)) and (instance.unit_capacity != 1).any():
            yield _objection(tables[key], name, f"gives a capacity, but {name} counts whole units")
    for key in ("costs", "supply"):
        if key in tables and DISTANCE.search(tables[key].unit("cost")):
            yield _objection(tables[key], "cost", "goes by distance, but cost is for the whole route")
    for key in (key for key in FOR_EACH_AMOUNT if key in tables):
        for name in FOR_EACH_AMOUNT[key]:
            if PER_HUNDRED.search(tables[key].unit(name)):
                yield _objection(tables[key], name, f"goes by the hundred, but {name} is for one amount")
    for key in (key for key in SHARES if key in tables):
        for name in SHARES[key]:
            if tables[key].unit(name) in PERCENT and _has_bare_percentages(tables[key], name):
                yield _objection(tables[key], name, "is in percent, but its figures count as they stand")
    yield from _disagreements(tables, instance)


def _objection(table: Table, name: str, cause: str, other_remedy: str = "") -> str:
    remedy = f'Convert the figures where they need it, and head them "{name}"'
    if other_remedy:
        remedy += f", or {other_remedy}"
    return str(table.error(None, f"the column {quoted(table.heading(name))} {cause}. {remedy}."))


def _has_bare_percentages(table: Table, name: str) -> bool:
    signed = np.array([cell.endswith("%") for cell in table.cells(name)], bool)
    return bool((table.numbers(name, 0, low=-LARGEST)[~signed] > 1).any())


def _span(unit: str) -> str:
    return next((name for name, (pattern, _) in SPANS.items() if re.search(pattern, unit)), "")


def _all_last(lengths: Floats, span: str) -> bool:
    return bool(len(lengths) and (abs(lengths / SPANS[span][1] - 1) < 0.1).all())


def _facilities(table: Table, instance: Instance, stages: Stages) -> Iterator[str]:
    for name in (*DURATIONS, *RUNNING_COSTS, *PAID_ONCE):
        unit = table.unit(name)
        if not unit or not table.numbers(name, 0, low=-LARGEST).any():
            continue
        span = _span(unit)
        if name in FOR_EACH_UNIT and MEASURE.search(unit) and (instance.unit_capacity != 1).any():
            yield _objection(table, name, f"goes by capacity, but {name} is for one whole unit")
        elif span and name in PAID_ONCE:
            yield _objection(table, name, f"goes by the {span}, but {name} is paid once")
        elif span and (cause := _other_span(name, span, stages)):
            yield _objection(table, name, cause, STAGE_YEARS if span == "year" else "")


def _other_span(name: str, span: str, stages: Stages) -> str:
    """Why a column that goes by the stage, or with stage_years by the year, cannot go by this `span`."""
    lengths = stages.lengths()
    if stages.years:
        if span == "year" or (span == "stage" and _all_last(lengths, "year")):
            return ""
        return f"goes by the {span}, but with stage_years {name} goes by the year"
    if span == "stage" or _all_last(lengths, span):
        return ""
    cause = f"goes by the {span}, but {name} goes by the stage"
    if len(lengths):
        return f"{cause}, and the stages {listing(list(map(quoted, stages.names)), 4)} are not one {span} apart"
    if span == "year" and (name in RUNNING_COSTS or stages.count == 1):
        return ""  # the figure itself says that a stage stands for a year
    return f"{cause}, and nothing says that a stage is one {span}"


def _limits(table: Table, instance: Instance, stages: Stages) -> Iterator[str]:
    """What is spent, ordered or opened counts for a whole stage, and what is served counts as a running cost does."""
    lengths = stages.lengths()
    for side in ("min", "max"):
        if not (span := _span(table.unit(side))):
            continue
        causes = []
        for limit in (limit for limit in instance.limits if np.isfinite(getattr(limit, side))):
            if limit.since:
                causes.append(f"goes by the {span}, but {quoted(limit.name)} is one sum over several stages")
            elif limit.of in EVENTS and span != "stage":
                own = lengths[limit.stage - 1 : limit.stage] if limit.stage else lengths
                if not (_all_last(own, span) or (span == "year" and not len(own))):
                    causes.append(f"goes by the {span}, but {quoted(limit.name)} holds for a whole stage")
            elif limit.of == "served" and stages.years and span != "year":
                causes.append(f"goes by the {span}, but with stage_years {quoted(limit.name)} goes by the year")
        if causes:
            yield _objection(table, side, causes[0], "give each stage a row with its own figure")


def _disagreements(tables: Mapping[str, Table], instance: Instance) -> Iterator[str]:
    """Capacity and demand share a measure and a span of time, prices that measure, and all money one currency."""
    quantities = [*_stated(tables["facilities"], "unit_capacity"), *_of_demand(tables["demand"], instance)]
    prices = [each for key, names in FOR_EACH_AMOUNT.items() if key in tables for each in _stated(tables[key], *names)]
    money = [*prices, *_stated(tables["facilities"], *RUNNING_COSTS, *PAID_ONCE)]
    money.append(Stated(instance.currency.casefold(), f"the currency {quoted(instance.currency)}"))
    for table in tables.values():
        money += [Stated(sign, f"the figures in {sign} of {table.source}") for sign in sorted(table.currencies())]
    yield from list(_differing(money, _sign, "currencies")) or _differing(money, _code, "currencies")
    yield from _differing(quantities, _span, "spans of time")
    if not instance.uses("load"):  # which may convert one measure to another
        yield from _differing([*quantities, *prices], _measure, "measures")


def _sign(unit: str) -> str:
    return "".join(sorted(currencies(unit)))


def _code(unit: str) -> str:
    """It tells apart currencies that share a sign, such as USD and CAD."""
    return next((name for name in MONEY.findall(unit) if name in CODES), "")


def _measure(unit: str) -> str:
    """kW and kWh are alike, since periods turn the one into the other."""
    match = MEASURE.search(unit)
    if not match:
        return ""
    return f"{match[1]}w" if match[1] else match[2] or match[3]


def _differing(stated: list[Stated], facet: Callable[[str], str], kind: str) -> Iterator[str]:
    places = {facet(each.unit): each.place for each in reversed(stated) if facet(each.unit)}
    if len(places) > 1:
        yield (
            f"{' and '.join(sorted(places.values())[:2])} are in different {kind}, and msplan converts none. Convert "
            "the figures to one, and say so in the headings."
        )


def _stated(table: Table, *names: str) -> list[Stated]:
    return [_of_column(table, table.position(name)) for name in names if table.unit(name)]


def _of_column(table: Table, position: int) -> Stated:
    return Stated(table.unit(position), f"the column {quoted(table.header[position])} of {table.source}")


def _of_demand(table: Table, instance: Instance) -> list[Stated]:
    """Brackets that belong to a customer's name hold no unit."""
    customers = set(instance.customers)
    bare_names = {"demand", *map(standard, customers)}
    columns = [k for k, heading in enumerate(table.header) if heading not in customers]
    stated = [_of_column(table, k) for k in columns if split_unit(table.header[k])[0] in bare_names]
    return [*stated, Stated(instance.demand_unit.casefold(), f"the demand_unit {quoted(instance.demand_unit)}")]
