"""Tables of sites and cities: the shipped US network, or the user's own."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msplan.io.tables.headings import standard
from msplan.io.tables.numerals import plain_number
from msplan.io.tables.table import Table
from msplan.io.tables.text import read_table
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats
from msplan.problem.errors import InputError

Source = str | os.PathLike[str] | None
DATA = Path(__file__).parent / "data"
LARGEST_POPULATION = 1e10
USUAL_HEADINGS = {
    "name": ("name", "city", "site", "facility", "customer"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "population": ("population", "pop"),
}


@dataclass(frozen=True, eq=False)
class Places:
    names: list[str]
    coordinates: Floats  # (places, 2)
    population: Floats  # (places,), 0 for sites
    notes: list[str]


class Choice(NamedTuple):
    """A heading that the user named, and the factor for its values."""

    heading: str
    factor: float = 1.0


def read_network(
    sites: Source, cities: Source, columns: dict[str, str | None], facilities: int | None, customers: int | None
) -> tuple[Places, Places]:
    """The first `facilities` sites and `customers` cities. `columns` gives headings in the user's tables.

    "A,B" names the heading A for the sites and B for the cities, and a population "A*1000" is counted in thousands.
    """
    named = {role: text for role, text in columns.items() if text is not None}
    hints = [*named.values(), *(part.partition("*")[0] for text in named.values() for part in text.split(","))]
    hints += [heading for usual in USUAL_HEADINGS.values() for heading in usual]
    paths = {"site": sites, "city": cities}
    tables = {
        kind: read_table(DATA / shipped if (path := paths[kind]) is None else Path(path), hints)
        for kind, shipped in (("site", "us_sites.csv"), ("city", "us_cities.csv"))
    }
    chosen: dict[str, dict[str, Choice]] = {kind: {} for kind in tables}
    for role, text in named.items():
        own = {k: tables[k] for k in tables if paths[k] is not None and (role != "population" or k == "city")}
        if not own:
            raise InputError(f"a {role} column is named, but no table of your own that would hold it is given.")
        for kind, choice in _choices(role, text, own).items():
            chosen[kind][role] = choice
    return (
        _places(tables["site"], "site", chosen["site"], facilities),
        _places(tables["city"], "city", chosen["city"], customers),
    )


def _choices(role: str, text: str, tables: dict[str, Table]) -> dict[str, Choice]:
    """What `text` names in each of the tables. A heading that exists is taken as it stands."""
    if found := {kind: Choice(standard(text)) for kind, table in tables.items() if standard(text) in table}:
        return found
    choices = {list(tables)[-1]: Choice(standard(text))}
    if len(tables) == 2 and text.count(",") == 1:
        choices = {kind: Choice(standard(part)) for kind, part in zip(tables, text.split(","), strict=True)}
    elif role == "population" and "*" in text:
        heading, _, factor = text.rpartition("*")
        if not 0 < plain_number(factor) <= LARGEST_POPULATION:
            raise InputError(f"the population column {quoted(text)} needs a positive factor, as in demand*1000.")
        choices = {"city": Choice(standard(heading), float(factor))}
    for kind, choice in choices.items():
        tables[kind].position(choice.heading)  # raises, with the nearest heading
    return choices


def _places(table: Table, kind: str, chosen: dict[str, Choice], count: int | None) -> Places:
    heading = {
        role: chosen[role].heading if role in chosen else next((name for name in usual if name in table), usual[0])
        for role, usual in USUAL_HEADINGS.items()
        if role != "population" or kind == "city"
    }
    read_notes = list(table.notes)  # without those on unused columns, which such tables are full of
    table.expect([name for role, name in heading.items() if role != "name"], [heading["name"]])
    if not len(table):
        raise table.error(None, "there are no rows below the header.")
    if count is not None and count > len(table):
        raise InputError(f"{table.source} has {len(table):,} rows, fewer than the {count:,} asked for.")
    latitude = table.numbers(heading["latitude"], low=-90, high=90)
    longitude = table.numbers(heading["longitude"], low=-180, high=180)
    if "longitude" not in chosen:
        read_notes += _rival_longitude(table, heading["longitude"])
    population = np.zeros(len(table))
    if kind == "city":
        factor = chosen["population"].factor if "population" in chosen else 1.0
        population = table.numbers(heading["population"], high=LARGEST_POPULATION / factor)
        if factor != 1:  # twelve digits hold any population, and drop the error of the multiplication
            population = np.array([float(f"{people:.12g}") for people in population * factor])
    given = list(table.cells(heading["name"]))[:count]
    names = _distinct(given, kind)
    changed = [row for row, name in enumerate(names) if name != given[row]]
    notes = [
        f"{table.source}: names that are missing, repeated or reserved were replaced ({len(changed):,} in all); "
        f'row {table.row_numbers[row]} is "{names[row]}".'
        for row in changed[:1]
    ]
    return Places(names, np.c_[latitude, longitude][:count], population[:count], read_notes + notes)


def _rival_longitude(table: Table, used: str) -> list[str]:
    """Some tables count degrees west as positive in one column, and give the true sign in another."""
    rivals = [
        heading
        for heading in table.header
        if standard(heading) != used and set(standard(heading).split("_")) & set(USUAL_HEADINGS["longitude"])
    ]
    return [
        f'{table.source}: longitude comes from "{used}", not from {quoted(rival)}. West must be negative; '
        "--longitude-column chooses."
        for rival in rivals[:1]
    ]


def _distinct(given: list[str], kind: str) -> list[str]:
    """Number the nameless by position and the repeated by appearance, without taking another row's name."""
    taken, seen, names = set(given), dict[str, int](), []
    for position, name in enumerate(given, 1):
        if name and name not in seen and standard(name) != "node":  # "node" heads the first column of demand.csv
            seen[name] = 1
        else:
            stem = name = name or f"{kind}{position}"
            while name in taken:
                seen[stem] = seen.get(stem, 1) + 1
                name = f"{stem} ({seen[stem]})"
            taken.add(name)
        names.append(name)
    return names
