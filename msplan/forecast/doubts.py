"""Names that are probably not what they seem, above all totals, and leaving them out."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.forecast.sums import Sums
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Bools, Floats
from msplan.problem.errors import InputError
from msplan.problem.words import listing

TOTAL = r"(sub ?|grand )?total(e|es)?|totaal|insgesamt|gesamt|summe"
WHOLE = re.compile(rf"(grand )?total|sum|all|overall|world( total)?|total world|worldwide|global|{TOTAL}")
SUM = re.compile(rf"\b({TOTAL})\b|^all (?!other)")
UNIONS = re.compile(r"\b(european union|euro ?(area|zone)|e[ua] ?\d\d|eu|oecd|opec|asean|efta|g ?(7|20))\b")
GROUPS = re.compile(  # of countries, as international tables list them among their members
    r"\b((?<!^south )africa|asia|europe|(?<!states of )americas?|oceania|middle east|arab world|countries|economies"
    r"|small states|income|dividend|ida|ibrd|situations)\b"
)


class Totals(NamedTuple):
    found: Bools
    notes: list[str]


def find_totals(names: Sequence[str], demand: Floats, drop: bool, heading: str = "") -> Totals:
    """`demand` is (dates, names), with nan for no figure. The names are customers, unless they have a `heading`."""
    sums = Sums(demand)
    words = [" ".join(re.findall(r"[^\W_]+", name.casefold())) if len(name) < 200 else "" for name in names]
    whole, summing, unions, groups = (
        np.array([bool(test(each)) for each in words]) & (sums.size > 0)
        for test in (WHOLE.fullmatch, SUM.search, UNIONS.search, GROUPS.search)
    )
    summing, groups = summing | whole, groups | unions
    shown, top = sums.find(summing | groups), int(sums.size.argmax())
    if not (whole[top] and sums.size[~(shown | summing | groups)].sum() >= 0.9 * sums.size[top]):
        # The table may not list the members of a continent, so that is a customer like any other.
        groups = unions & (shown & unions).any()
    leaves = np.sort(sums.size[~(shown | summing | groups)])
    last = np.array([bool(re.search(rf"\b({TOTAL})$", each)) for each in words])
    least = np.where(whole, leaves[-1:].sum(), 0.9 * leaves.sum())
    named = summing & ((sums.size >= least) | (last & (sums.size >= leaves[:2].sum()))) & ((sums.size > 0).sum() > 1)
    if (summing & ~named).any() or any(GROUPS.search(each) or UNIONS.search(each) for each in words):
        shown |= sums.find(named | groups)
    found = shown | named | groups
    found &= (sums.size[~found] > 0).any()
    notes = _total_notes(names, sums.size, found, drop, heading) if found.any() else []
    rest = sums.size[~found].sum() / max(sums.size[top], 1e-300)
    if found[top] and rest > 1.02 and (whole[top] or sums.layers(found, top) > 1):
        notes.append(
            f"Without the totals that were found, the others still add up to {rest:.3g} times {quoted(names[top])}, so "
            "more of them are sums. Leave those out with --exclude or --where."
        )
    elif not heading and len(names) > 1:
        unsure = np.flatnonzero((summing | (unions & (len(names) > 10))) & ~found)
        notes += [
            f"{quoted(names[j])} counts as a customer. If it sums others, give --exclude {quoted(names[j])}."
            for j in unsure[:3].tolist()
        ]
    return Totals(found, notes)


def _total_notes(names: Sequence[str], size: Floats, found: Bools, drop: bool, heading: str) -> list[str]:
    totals, place = [quoted(names[j]) for j in np.flatnonzero(found).tolist()], f"In {heading}, " * bool(heading)
    listed = listing(totals, len(totals))
    if drop:
        return [f"Left out as totals{f' in {heading}' * bool(heading)}: {listed}."]
    times = f"{size.sum() / size[~found].sum():.3g} times as large"
    if len(totals) > 1:
        return [f"{place}{listed} are sums of others, and make the demand {times}. Leave them out with --drop-totals."]
    what = "the sum of the others" if abs(size[found].sum() / size[~found].sum() - 1) < 0.1 else "a sum of others"
    other = "--where" if heading else f"--exclude {listed}"
    return [f"{place}{listed} is {what}, and makes the demand {times}. Leave it out with --drop-totals or {other}."]


def twin_notes(customers: Sequence[str]) -> list[str]:
    first: dict[str, str] = {}
    twins = [name for name in customers if first.setdefault(_letters(name), name) != name]
    return [f"{quoted(first[_letters(name)])} and {quoted(name)} count as two customers." for name in twins[:3]]


def _letters(name: str) -> str:
    """What is left of a name without its case, accents, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def excluded(names: Sequence[str], exclude: Sequence[str], source: str) -> set[str]:
    left_out = {name.strip() for name in exclude}
    for name in sorted(left_out.difference(names)):
        raise InputError(f"{source}: there is no customer {quoted(name)} to exclude.{suggestion(name, names)}")
    if left_out.issuperset(names):
        raise InputError(f"{source}: every customer is excluded.")
    return left_out
