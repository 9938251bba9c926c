"""Columns that a table lacks although users expect them there, and what states the same thing."""

from msplan.io.wording import needs_format

BY_YEAR = 'If it gives the stage, head it "stage". A stage may be given by its name or its year.'
RESALE = "A resale is a negative removal_cost, in format 3."
SPAN = "For one sum over several stages, give the first as since and the last as stage, in format 3."


def _by_operating_cost(key: str) -> str:
    return (
        f"A route's cost cannot vary by {key}. Give the part that does as an operating_cost by {key} in "
        "facilities.csv, in format 3."
    )


ROUTES = {"node": _by_operating_cost("node"), "scenario": _by_operating_cost("node")}
ROUTES |= {"period": _by_operating_cost("period"), "year": BY_YEAR}
MISPLACED = {
    "costs": ROUTES,
    "supply": ROUTES,
    "facilities": {
        "year": BY_YEAR,
        "scenario": 'If it names a node of the tree, head it "node", in format 2.',
        "product": "A facility's data cannot vary by product. A route's cost can, in costs.csv, in format 3.",
        **dict.fromkeys(("resale", "resale_value", "resale_price", "salvage_value", "scrap_value"), RESALE),
    },
    "existing": {
        **dict.fromkeys(("stage", "year"), "Say when the units serve in first_stage and last_stage."),
        "node": "Existing units are the same on every branch. State an outage as a unit_capacity by node.",
    },
    "limits": {
        "year": BY_YEAR,
        **dict.fromkeys(("first_stage", "last_stage", "first_year", "last_year", "from", "to", "until"), SPAN),
    },
    "periods": dict.fromkeys(("stage", "node"), "The periods are the same at every node."),
    "products": dict.fromkeys(("stage", "node"), "The products are the same at every node."),
}


def advice_for(table: str, version: int) -> dict[str, str]:
    """By column. The demand's headings are the user's own, so no reader expects its later columns."""
    if table == "demand" and version < 3:
        return dict.fromkeys(("period", "product"), f"{needs_format(3)} it.")
    return dict(MISPLACED.get(table, {}))
