"""Columns that users put where msplan has none, and what states the same thing."""

from msplan.io.instance.stages import Stages
from msplan.io.tables.headings import meaning
from msplan.io.tables.table import Table

BY_YEAR = 'If it gives the stage, head it "stage". A stage may be given by its name or its year.'
RESALE = "A resale is a negative removal_cost."
SPAN = "For one sum over several stages, give the first as since and the last as stage."
LEAST_UNITS = "A least number of units is a row of limits.csv, with of = units, the facility as where, and a min."
WHERE = 'If it says where the limit holds, head it "where".'
YEAR_IS_STAGE = ("limits", "costs", "supply")
YEAR_MAY_BE_STAGE = ("facilities", "customers")  # where it may also be the year in which something was built


def _by_operating_cost(key: str) -> str:
    return (
        f"A route's cost cannot vary by {key}. Give the part that does as an operating_cost by {key} in facilities.csv."
    )


ROUTES = {"node": _by_operating_cost("node"), "scenario": _by_operating_cost("node")}
ROUTES |= {"period": _by_operating_cost("period"), "year": BY_YEAR}
BY_SCENARIO = {"year": BY_YEAR, "scenario": 'If it names a node of the tree, head it "node".'}
MISPLACED = {
    "costs": ROUTES,
    "supply": ROUTES,
    "customers": BY_SCENARIO,
    "facilities": {
        **BY_SCENARIO,
        "product": "A facility's data cannot vary by product. A route's cost can, in costs.csv.",
        **dict.fromkeys(("resale", "resale_value", "resale_price", "salvage_value", "scrap_value"), RESALE),
        **dict.fromkeys(("min_units", "minimum_units", "min_unit"), LEAST_UNITS),
    },
    "existing": {
        **dict.fromkeys(
            ("stage", "year", "from", "to", "until", "since", "age", "lifetime"),
            "Say when the units serve in first_stage and last_stage.",
        ),
        "node": "Existing units are the same on every branch. State an outage as a unit_capacity by node.",
    },
    "limits": {
        **dict.fromkeys(("year", "years", "fy"), BY_YEAR),
        "scenario": "A limit holds at every node of its stage.",
        **dict.fromkeys(("first_stage", "last_stage", "first_year", "last_year", "from", "to", "until"), SPAN),
        **dict.fromkeys(("start", "end", "start_year", "end_year"), SPAN),
        **dict.fromkeys(("facility", "site", "group", "region", "customer", "location"), WHERE),
        **dict.fromkeys(("applies_to", "area", "zone", "country", "technology"), WHERE),
    },
    "periods": dict.fromkeys(("stage", "node"), "The periods are the same at every node."),
    "products": dict.fromkeys(("stage", "node"), "The products are the same at every node."),
}


def read_years(table: Table, key: str, stages: Stages) -> None:
    """A column "year" gives the stage where that is its clear meaning, and is left out where it only repeats it."""
    found = [k for k, heading in enumerate(table.header) if meaning(heading, ("year",))]
    if len(found) != 1 or key not in (*YEAR_IS_STAGE, *YEAR_MAY_BE_STAGE):
        return
    years = list(table.raw(found[0]))
    if "stage" in table or "node" in table:
        dated = map(any, zip(table.cells("stage"), table.cells("node"), strict=True))
        if key in YEAR_IS_STAGE:
            stages.object_to_other_years(table, years)
        if all(is_dated for year, is_dated in zip(years, dated, strict=True) if year.strip()):
            table.leave_out(found[0])
    elif key in YEAR_IS_STAGE or stages.names_all(map(str.strip, years)):
        table.read_as(found[0], "stage")
