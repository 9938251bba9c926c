"""Names that are probably not what they seem, above all totals, and leaving them out."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.forecast.doubts import Doubt
from msplan.forecast.sums import Sums
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Bools, Floats
from msplan.problem.errors import InputError
from msplan.problem.words import some_of

TOTAL = r"(sub ?|grand )?total(e|es)?|totaal|insgesamt|gesamt|summe"
WHOLE = re.compile(rf"world( total)?|total world|{TOTAL}")
SUM = re.compile(rf"\b({TOTAL})\b|^all\b|^(world|sum|overall|worldwide|global)$")
REST = re.compile(r"\b(rest of|others?)\b(?! small states)")
UNIONS = re.compile(r"\b(european union|euro ?(area|zone)|e[ua] ?\d\d|eu|oecd|opec|asean|efta|g ?(7|20))\b")
GROUPS = re.compile(  # of countries, as international tables list them among their members
    r"\b((?<!^south )africa|asia|europe|(?<!states of )americas?|oceania|middle east|arab world|countries|economies"
    r"|small states|income|dividend|ida|ibrd|situations)\b"
)
ADDS_UP = 0.02  # a grand total is as near as this to the sum of its members


class Totals(NamedTuple):
    found: Bools
    dropped: Bools
    notes: list[str]
    doubts: list[Doubt]


def find_totals(names: Sequence[str], demand: Floats, drop: bool, heading: str = "") -> Totals:
    """`demand` is (dates, names), with nan for no figure. The names are customers, unless they have a `heading`.

    A total is dropped if its name and its figures agree that it is one. If only one of them says so, that takes `drop`.
    """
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
    adds_up = shown | (abs(size - size[~found].sum()) <= ADDS_UP * size)
    dropped = found if drop else found & summing & adds_up

    place, doubts = f" in {heading}" if heading else "", []
    option = "--where" if heading else "--exclude"
    listed = list(map(quoted, names))
    if (doubtful := found & ~dropped).any():
        cause = (
            f"{some_of(listed, doubtful, len(names))}{place} may sum others, and would make the demand "
            f"{size[~dropped].sum() / size[~found].sum():.3g} times as large. Give --drop-totals, or use {option}."
        )
        doubts.append(Doubt(cause, "totals", "all of them count"))
    rest = size[~found].sum() / max(size[top], 1e-300)
    if not heading and found[top] and rest > 1 + ADDS_UP and (whole[top] or sums.layers(found, top) > 1):
        cause = (
            f"without the totals that were found, the others still add up to {rest:.3g} times {listed[top]}. So more "
            "of them are sums, which --exclude or --where can leave out."
        )
        doubts.append(Doubt(cause, "totals", "all of them count"))
    among_groups = suspect & (unions.any() or suspect.sum() > 2) & (len(names) > 10)
    unsure = (summing | among_groups) & ~found & (len(leaves) > 0) & (size >= leaves[:2].sum())
    if unsure.any():
        cause = f"some names{place} are like those of totals: {some_of(listed, unsure)}. Leave them out with {option}."
        doubts.append(Doubt(cause, "totals", "none of them sums others"))
    notes = [f"Left out as totals{place}: {some_of(listed, dropped, len(names))}."] if dropped.any() else []
    return Totals(found, dropped, notes, doubts)


def _lists_members(rest: Floats, groups: Floats, world: float) -> bool:
    """Whether groups such as continents stand beside their members, from the rows' sizes and any grand total's."""
    if world:
        return bool(rest.sum() >= 0.9 * world and rest.sum() + groups.sum() > 1.02 * world)
    return len(rest) >= 30 and len(groups) >= 5 and bool(groups.sum() > 1.5 * rest.sum())


def twins(names: Sequence[str]) -> list[Doubt]:
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        if (other := first.setdefault(_letters(name), name)) != name:
            pairs.append(f"{quoted(other)} and {quoted(name)}")
    if not pairs:
        return []
    cause = f"some names differ only in their spelling: {'; '.join(pairs[:5])}. Spell each in one way."
    return [Doubt(cause, "twins", "they are not the same")]


def _letters(name: str) -> str:
    """What is left of a name without its case, accents, spacing and punctuation. 1.11 and 11.1 stay apart."""
    plain = re.sub(r"(?<=\d)\W+(?=\d)", "x", unicodedata.normalize("NFKD", name).casefold())
    return "".join(filter(str.isalnum, plain))


def excluded(names: Sequence[str], exclude: Sequence[str], source: str) -> set[str]:
    left_out = {name.strip() for name in exclude}
    for name in sorted(left_out.difference(names)):
        raise InputError(f"{source}: there is no customer {quoted(name)} to exclude.{suggestion(name, names)}")
    if left_out.issuperset(names):
        raise InputError(f"{source}: every customer is excluded.")
    return left_out
