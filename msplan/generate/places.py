"""Tables of sites and cities: the shipped US network, or the user's own."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msplan.files.table import Table, standard
from msplan.files.text import read_table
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


def read_network(
    sites: Source, cities: Source, columns: dict[str, str | None], facilities: int | None, customers: int | None
) -> tuple[Places, Places]:
    """The first `facilities` sites and `customers` cities. `columns` gives headings in the user's tables."""
    tables = [
        read_table(DATA / shipped if path is None else Path(path))
        for path, shipped in ((sites, "us_sites.csv"), (cities, "us_cities.csv"))
    ]
    own = [table for table, path in zip(tables, (sites, cities), strict=True) if path is not None]
    chosen = {role: standard(heading) for role, heading in columns.items() if heading is not None}
    for role, heading in chosen.items():
        readers = [table for table in own if role != "population" or table is tables[1]]
        if not readers:
            raise InputError(f"a {role} column is named, but no table of your own that would hold it is given.")
        if not any(heading in table for table in readers):
            readers[-1].position(heading)  # raises, with the nearest heading
    return _places(tables[0], "site", chosen, facilities), _places(tables[1], "city", chosen, customers)


def _places(table: Table, kind: str, chosen: dict[str, str], count: int | None) -> Places:
    def heading(role: str) -> str:
        candidates = ([chosen[role]] if role in chosen else []) + list(USUAL_HEADINGS[role])
        found = next((name for name in candidates if name in table), candidates[0])
        table.expect(() if role == "name" else (found,), (found,))
        return found

    if not len(table):
        raise table.error(None, "there are no rows below the header.")
    if count is not None and count > len(table):
        raise InputError(f"{table.source} has {len(table):,} rows, fewer than the {count:,} asked for.")
    latitude = table.numbers(heading("latitude"), low=-90, high=90)
    longitude = table.numbers(heading("longitude"), low=-180, high=180)
    population = np.zeros(len(table))
    if kind == "city":
        population = table.numbers(heading("population"), high=LARGEST_POPULATION)
    given = list(table.cells(heading("name")))[:count]
    names = _distinct(given, kind)
    changed = [row for row, name in enumerate(names) if name != given[row]]
    notes = [
        f"{table.source}: names that are missing, repeated or reserved were replaced ({len(changed):,} in all); "
        f'row {table.row_numbers[row]} is "{names[row]}".'
        for row in changed[:1]
    ]
    return Places(names, np.c_[latitude, longitude][:count], population[:count], notes)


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
