"""What a column's heading means, however it is spelt and whatever unit it carries."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher

SYNONYMS = {
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "facility": ("facility_name", "facility_id", "from", "origin", "depot", "warehouse"),
    "customer": ("customer_name", "customer_id", "to", "destination", "client"),
    "node": ("node_id", "node_name"),
    "parent": ("parent_id", "parent_node"),
    "probability": ("prob",),
    "cost": ("unit_cost", "cost_per_unit"),
    "unit_capacity": ("capacity_per_unit",),
    "path": ("path_id", "scenario"),
}
DATING = ("year", "date", "stage")
RETIRING = ("retire", "retires", "retirement", "decommissioning", "closure")
# Ignoring one of these columns changes the plan. Beside each are words that point to it, but do not settle it.
COSTS_AND_LIMITS = {
    "build_cost": ("build", "building", "construction", "capital", "capex", "investment"),
    "opening_cost": ("opening", "open", "setup"),
    "fixed_cost": ("fixed",),
    "removal_cost": ("removal", "remove", "retirement", "decommissioning", "disposal"),
    "closing_cost": ("closing", "close", "closure", "shutdown", "exit"),
    "shortage_cost": ("shortage", "shortfall", "penalty", "unmet", "unserved", "stockout", "backorder", "voll"),
    "max_units": ("max", "maximum"),
    "initial_units": ("initial", "existing", "current", "owned"),
    "lead_time": ("lead", "delay", "delivery"),
    "lifetime": ("life", "lifespan", "useful", "service", "expected", "years"),
    "operating_cost": ("operating", "operation", "variable", "opex", "fuel", "handling"),
    "price": ("revenue", "margin", "selling", "sales", "tariff"),
    "min_served": ("service", "level", "served", "promise"),
    "availability": ("available", "uptime", "derating"),
    "duration": ("hours", "days", "weeks", "months", "year", "length", "weight", "share", "fraction"),
    "demand_factor": ("factor", "shape", "profile", "multiplier"),
    "load": ("size", "volume", "weight"),
    "max": ("max", "maximum", "upper", "cap"),
    "min": ("min", "minimum", "lower"),
    "first_year": ("first", "start", "arrives", "arrival", "delivery", "online", *DATING),
    "last_year": ("last", "end", "life", "remaining", "expires", "expiry", *RETIRING, *DATING),
}
WEIGHTY_WORDS = {  # with one of these, a heading speaks of money or of a limit
    *("cost", "costs", "price", "prices", "fee", "fees", "rent", "lease", "tax", "toll", "charge", "tariff"),
    *("capex", "opex", "budget", "subsidy", "grant", "penalty", "revenue", "discount", "salvage", "resale"),
    *("max", "maximum", "min", "minimum", "limit", "cap", "capacity", "units", "lifetime", "availability"),
    *("expenditure", "expense", "expenses", "lost", "life"),
}
LABELS = ("id", "code", "centre", "center", "date")  # a last word that makes no money of "cost" or "tax"
LOOKALIKES = ("state", "suite", "opening_hours")  # ordinary headings that resemble stage, site and opening_cost
GENERIC_WORDS = {"cost", "costs", "price", "unit", "units", "per", "time", "limit", "bound", "of", "in", "pct"}
CODES = ("usd", "eur", "gbp", "chf", "jpy", "cad", "aud", "inr", "cny", "sek", "nok", "dkk", "pln")
MONEY = re.compile(rf"[$€£¥₹]|(?<![a-z])(?:{'|'.join(CODES)})(?![a-z])")
SIGNS = {"usd": "$", "eur": "€", "gbp": "£", "jpy": "¥", "inr": "₹", "cad": "$", "aud": "$", "cny": "¥"}
UNIT = re.compile(  # in brackets, or else a sign or a code at the end
    r"(.+?)[ _,/]*(?:[(\[](.*)[)\]]|(?:(?<=[ _])in[ _])?"
    rf"((?:(?<=[ _])[km])?[$€£¥₹%].*|(?<=[ _/,])[km]?(?:{'|'.join(CODES)})))"
)
MULTIPLE = re.compile(
    rf"thousand|million|billion|lakh|crore|000|10\^|1e\d|cents?\b|pence|\b(?:k|m|mm|mn|mio|tsd|bn)(?:{'|'.join(CODES)})?\b"
)
PART_OF_A_YEAR = re.compile(r"month|week|day|hour")
INDEX = re.compile(r"|unnamed:_\d+")


def standard(heading: str) -> str:
    """A heading without its case and spacing: "Unit Capacity" is unit_capacity."""
    return "_".join(heading.casefold().replace("-", " ").split())


def split_unit(heading: str) -> tuple[str, str]:
    """ "Build cost ($)" is build_cost, in "$"."""
    match = UNIT.fullmatch(heading.casefold().strip()) if len(heading) < 200 else None
    return (standard(match[1]), match[2] or match[3] or "") if match else (standard(heading), "")


def currencies(unit: str) -> set[str]:
    """Those that a unit names, each by its sign if it has one."""
    return {SIGNS.get(name, name) for name in MONEY.findall(unit)}


def meaning(heading: str, known: Collection[str]) -> str | None:
    """The one of the `known` standard names that a heading stands for."""
    if (bare := standard(heading)) in known or (bare := split_unit(heading)[0]) in known:
        return bare
    squeezed = re.sub(r"[\W_]", "", bare)
    return next((name for name in known if bare in SYNONYMS.get(name, ()) or squeezed == name.replace("_", "")), None)


def unit_fault(name: str, unit: str) -> str:
    """Why numbers in this `unit` cannot be taken as they stand for the column `name`."""
    if MULTIPLE.search(unit) and (name.endswith("cost") or MONEY.search(unit) or len(unit) > 2):
        return "seems to count in multiples, and msplan converts no units. Write the numbers out in full"
    if name in ("lead_time", "lifetime") and PART_OF_A_YEAR.search(unit):
        return "is not in stages, and msplan converts no units. Give whole stages, or whole years with stage_years"
    return ""


def nearly(heading: str, absent: Collection[str], has_figures: bool) -> str | None:
    """The one of the `absent` columns that a heading was probably meant to be. A cost or a limit needs figures."""
    bare = split_unit(heading)[0]
    if bare in LOOKALIKES:
        return None
    stem = re.sub(r"_(?:name|id|no|number)$", "", bare)
    telling = _words(bare) - GENERIC_WORDS
    for name in absent:
        if name in COSTS_AND_LIMITS and not has_figures:
            continue
        if name.endswith(("_cost", "_due")) and _is_label(bare):
            continue
        if SequenceMatcher(None, stem, name).ratio() >= 0.8 or ("_" in name and name in bare):
            return name
        if telling and telling <= set(COSTS_AND_LIMITS.get(name, ())):
            return name
    return None


def is_weighty(heading: str) -> bool:
    """Whether a heading speaks of money or of a limit. The "min" of a time does not."""
    bare, unit = split_unit(heading)
    words = _words(heading)
    if "time" in words and (unit == "min" or bare.endswith("_min")):
        words.remove("min")
    return bool(MONEY.search(heading.casefold()) or (words & WEIGHTY_WORDS and not _is_label(bare)))


def _is_label(bare: str) -> bool:
    return bare.rpartition("_")[2] in LABELS


def _words(heading: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", heading.casefold()))


def is_index(heading: str) -> bool:
    """pandas and R head their row labels with nothing, which pandas reads back as "Unnamed: 0"."""
    return bool(INDEX.fullmatch(standard(heading)))
