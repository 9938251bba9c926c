"""Coordinates that are valid, but probably swapped or short of a minus."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from msplan.io.instance.network import great_circle_miles
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats
from msplan.problem.words import listing

SLIPS = {  # the matrix that mends each
    "the longitude may lack a minus, or have one too many": ((1, 0), (0, -1)),
    "latitude and longitude may be swapped": ((0, 1), (1, 0)),
    "the latitude may lack a minus, or have one too many": ((-1, 0), (0, 1)),
    "both coordinates may have the wrong sign": ((-1, 0), (0, -1)),
}
NEAR, FAR, CONTINENT = 150.0, 600.0, 3000.0  # miles
INHABITED = -60.0, 80.0  # latitudes
SAMPLE = 400


class Places(NamedTuple):
    table: Table
    column: str
    names: Sequence[str]
    points: Floats


def coordinate_slips(*tables: Places) -> Iterator[str]:
    """A place is doubted if it lies far from the main group and one slip would put it among them.

    So a network that spans the world is not doubted, nor is an outpost that no slip explains.
    """
    points = np.vstack([each.points for each in tables])
    owner = np.repeat(np.arange(len(tables)), [len(each.points) for each in tables])
    known = ~np.isnan(points).any(1)
    inhabited = known & (points[:, 0] > INHABITED[0]) & (points[:, 0] < INHABITED[1])
    slip = np.full(len(points), -1)
    if inhabited.any():
        main = _main_group(points, inhabited, 1 + 0.01 * owner)
        for k, matrix in reversed(list(enumerate(SLIPS.values()))):
            doubted = np.flatnonzero(known & ~main)
            slip[doubted[_fits(points, owner, main, doubted, points[doubted] @ np.array(matrix))]] = k
        if (slip >= 0).sum() <= (inhabited & ~main & (slip < 0)).sum():  # the network is simply far-flung
            slip[inhabited] = -1
    elif known.any() and (abs(points[known, 1]) < INHABITED[1]).all():
        slip[known] = 1
    for t, places in enumerate(tables):
        for k in np.unique(slip[(owner == t) & (slip >= 0)]).tolist():
            where = "far from the other places" if inhabited.any() else "near a pole"
            yield _slip(places, slip[owner == t] == k, f"{where}, and {list(SLIPS)[k]}")


def _main_group(points: Floats, eligible: Bools, weight: Floats) -> Bools:
    """The places around the most central one, up to the first wide gap beyond half of them.

    If those span more than a continent, nothing stands out, and the group is all of them.
    """
    some = _some(np.flatnonzero(eligible))
    centre = points[some[(great_circle_miles(points[some], points[some]) @ weight[some]).argmin()]]
    miles = np.where(eligible, great_circle_miles(points, centre[None])[:, 0], np.inf)
    ranked = np.r_[np.sort(miles[eligible])[(eligible.sum() - 1) // 2 :], np.inf]
    radius = ranked[np.argmax(ranked[1:] > np.maximum(1.8 * ranked[:-1], ranked[:-1] + FAR))]
    return np.where(radius < CONTINENT, miles <= radius, ~np.isnan(points).any(1))


def _fits(points: Floats, owner: np.ndarray, main: Bools, doubted: np.ndarray, mended: Floats) -> Bools:
    """Whether a mended place is next to one of the main group, or amid them while now no counterpart is near it."""
    group, others = points[_some(np.flatnonzero(main))], _some(doubted)
    before, after = (great_circle_miles(each, group).min(1) for each in (points[doubted], mended))
    amid = ((mended >= points[main].min(0) - 2) & (mended <= points[main].max(0) + 2)).all(1)
    paired = (great_circle_miles(points[doubted], points[others]) < NEAR) & (owner[doubted, None] != owner[others])
    return (
        (abs(mended[:, 0]) <= 90)
        & (before > FAR)
        & ((after < np.minimum(NEAR, before / 10)) | (amid & (after < FAR) & ~paired.any(1)))
    )


def _some(positions: np.ndarray) -> np.ndarray:
    return positions[:: 1 + len(positions) // SAMPLE]


def _slip(places: Places, doubted: Bools, cause: str) -> str:
    names = [places.names[k] for k in np.flatnonzero(doubted).tolist()]
    cells = zip(places.table.cells(places.column), places.table.row_numbers.tolist(), strict=True)
    row = dict(reversed(list(cells)))
    rows = f"{'rows' if len(names) > 1 else 'row'} {listing([str(row[name]) for name in names], 4)}"
    subject = f"{listing(list(map(quoted, names)), 4)} {'lie' if len(names) > 1 else 'lies'}"
    other = " The slip may instead be in the other table." * bool(doubted.all() and "pole" not in cause)
    return f"{places.table.source}, {rows}: {subject} {cause}.{other}"
