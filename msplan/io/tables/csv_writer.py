"""Write columns as CSV, at full precision and a block of rows at a time."""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Ints

BLOCK_CELLS = 200_000


class Names(NamedTuple):
    """A column of names, as positions in a list of them."""

    names: Sequence[str]
    positions: Ints


Columns = Iterable[tuple[str, Names | np.ndarray]]


def write_csv(path: Path, columns: Columns) -> None:
    """Write headings and their columns. A number that is not finite becomes an empty cell."""
    headings, data = zip(*columns, strict=True)
    formats = [_formatter(column) for column in data]
    rows = len(data[0].positions if isinstance(data[0], Names) else data[0])
    step = 1 + BLOCK_CELLS // len(data)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_quote, headings)) + "\n")
        for start in range(0, rows, step):
            cells = [text(slice(start, start + step)) for text in formats]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _formatter(column: Names | np.ndarray) -> Callable[[slice], Iterable[str]]:
    if isinstance(column, Names):
        names = np.array([_quote(name) for name in column.names], object)
        return lambda rows: names[column.positions[rows]].tolist()
    if not np.isfinite(column).all():
        return lambda rows: [repr(x).removesuffix(".0") if math.isfinite(x) else "" for x in column[rows].tolist()]
    if ((column == np.floor(column)) & (abs(column) < 2**53)).all():
        return lambda rows: map(str, column[rows].astype(np.int64).tolist())
    return lambda rows: map(repr, column[rows].tolist())


def _quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if any(mark in name for mark in ',"\r\n') else name
