"""Names, numbers and verdicts as the page and the workbook show them."""

import math
import re

from msplan.problem.result import Result, Status, counted

# What XML forbids, what shows as nothing, and what reverses the text that follows.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
ENDINGS = {
    Status.OPTIMAL: "The solve reached the gap asked for.",
    Status.FEASIBLE: "Unfinished: the method ended short of the gap asked for.",
    Status.TIME_LIMIT: "Unfinished: the solve stopped at its time limit.",
    Status.INTERRUPTED: "Unfinished: the solve was interrupted.",
}


def visible(text: str) -> str:
    """Spell out control characters, as in `\\x07`, so that names which differ by one still differ."""
    return UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def amount(value: float) -> str:
    """Whole from 1,000 up, where decimals only distract, and four significant digits below."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:,.4g}".replace("1e+03", "1,000")


def brief(value: float) -> str:
    """As `amount`, but three significant digits from 10,000 up, as in 12.3k and 4.56M."""
    rounded = float(f"{value:.3g}")
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if value >= 10_000 and rounded >= size:
            return f"{rounded / size:g}{letter}"
    return amount(value)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def percent_at_most(share: float) -> str:
    """Three significant digits, rounded up so that a proven limit stays true."""
    if share <= 0:
        return "0%"
    if share < 1e-6:
        return "0.0001%"
    step = 10.0 ** (math.floor(math.log10(share)) - 2)
    return percent(math.ceil(share / step - 1e-9) * step)


def headline(result: Result) -> str:
    added = result.plan.units[0] - result.instance.initial_units
    if not added.any():
        return "Build nothing now"
    return f"Build {counted(int(added.sum()), 'unit')} at {counted(int((added > 0).sum()), 'site')} now"


def guarantee(result: Result) -> str:
    if result.gap <= 0:
        return f"No {result.model} plan has a lower risk-adjusted cost."
    return f"No {result.model} plan can lower the risk-adjusted cost by more than {percent_at_most(result.gap)}."
