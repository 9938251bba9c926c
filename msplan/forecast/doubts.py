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
from msplan.problem.words import listing, some_of

TOTAL = r"(sub ?|grand )?total(e|es)?|totaal|insgesamt|gesamt|summe"
WHOLE = re.compile(rf"world( total)?|total world|{TOTAL}")
SUM = re.compile(rf"\b({TOTAL})\b|^all\b|^(world|sum|overall|worldwide|global)$")
REST = re.compile(r"\b(rest of|others?)\b(?! small states)")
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
    size, top = sums.size, int(sums.size.argmax())
    words = [" ".join(re.findall(r"[^\W_]+", name.casefold())) if len(name) < 200 else "" for name in names]
    whole, summing, ending, unions, groups = (
        np.array([bool(test(each)) and not REST.search(each) for each in words]) & (size > 0)
        for test in (WHOLE.fullmatch, SUM.search, re.compile(rf"\b({TOTAL})$").search, UNIONS.search, GROUPS.search)
    )
    suspect = summing | (groups := groups | unions)
    shown = sums.find(suspect)
    if not _lists_members(size[~shown & ~suspect], size[groups & ~shown], size[top] * whole[top]):
        groups = unions & (shown & unions).any()
    leaves = np.sort(size[~(shown | summing | groups)])
    named = (whole & (size >= leaves[-1:].sum())) | (ending & ~whole & (size >= leaves[:2].sum()))
    named |= summing & (size >= 0.98 * leaves.sum()) & (size <= 1.1 * leaves.sum())
    if (suspect & ~named & ~groups).any():
        shown |= sums.find(named | groups)
    found = shown | named | groups
    found &= (size[~found] > 0).any()
    notes = _total_notes(names, size, found, drop, heading) if found.any() else []
    rest, name = size[~found].sum() / max(size[top], 1e-300), quoted(names[top])
    if not heading and found[top] and rest > 1.02 and (whole[top] or sums.layers(found, top) > 1):
        notes.append(
            f"Without the totals that were found, the others still add up to {rest:.3g} times {name}. So more of them "
            f"are sums, which --exclude or --where can leave out, or else {name} is no total."
        )
    unsure = (summing | (suspect & (unions.any() or suspect.sum() > 2) & (len(names) > 10))) & ~found & (len(names) > 1)
    if unsure.any():
        option = "--where" if heading else "--exclude"
        notes.append(
            f"{f'In {heading}, n' if heading else 'N'}ames like those of totals count all the same: "
            f"{some_of(list(map(quoted, names)), unsure)}. If one sums others, leave it out with {option}."
        )
    return Totals(found, notes)


def _lists_members(rest: Floats, groups: Floats, world: float) -> bool:
    """Whether groups such as continents stand beside their members, from the rows' sizes and any grand total's."""
    if world:
        return bool(rest.sum() >= 0.9 * world and rest.sum() + groups.sum() > 1.02 * world)
    return len(rest) >= 30 and len(groups) >= 5 and bool(groups.sum() > 1.5 * rest.sum())


def _total_notes(names: Sequence[str], size: Floats, found: Bools, drop: bool, heading: str) -> list[str]:
    totals, place = [quoted(names[j]) for j in np.flatnonzero(found).tolist()], f"In {heading}, " * bool(heading)
    listed = listing(totals, len(totals))
    if drop:
        return [f"Left out as totals{f' in {heading}' * bool(heading)}: {listed}."]
    times = f"{size.sum() / size[~found].sum():.3g} times as large"
    if len(totals) > 1:
        return [f"{place}{listed} are sums of others, and make the demand {times}. Leave them out with --drop-totals."]
    exact = abs(size[found].sum() / size[~found].sum() - 1) < 0.1
    what, other = (
        "is the sum of the others" if exact else "seems to sum others",
        "--where" if heading else f"--exclude {listed}",
    )
    return [f"{place}{listed} {what}, and makes the demand {times}. Leave it out with --drop-totals or {other}."]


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
