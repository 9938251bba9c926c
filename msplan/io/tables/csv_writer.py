"""Write columns as CSV, at full precision and a block of rows at a time."""

from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import orjson

from msplan.io.tables.formulas import guarded
from msplan.problem.arrays import Names

if TYPE_CHECKING:
    import pandas as pd

BLOCK_CELLS = 200_000


Columns = Iterable[tuple[str, Names | np.ndarray]]


def write_csv(path: Path, columns: Columns) -> None:
    """Write headings and their columns. A number that is not finite becomes an empty cell."""
    headings, data = zip(*columns, strict=True)
    with path.open("wb") as file:
        file.write(csv_header(headings))
        file.writelines(csv_blocks(data)(slice(0, len(data[0].positions if isinstance(data[0], Names) else data[0]))))


def csv_header(headings: Iterable[str]) -> bytes:
    return (",".join(map(_quote, headings)) + "\n").encode()


def csv_blocks(data: Collection[Names | np.ndarray]) -> Callable[[slice], Iterator[bytes]]:
    """A function that gives the text of some rows of these columns."""
    ends = [b","] * (len(data) - 1) + [b"\n"]
    formats, step = (
        [_formatter(column, end) for column, end in zip(data, ends, strict=True)],
        1 + BLOCK_CELLS // len(data),
    )

    def blocks(rows: slice) -> Iterator[bytes]:
        for start in range(rows.start, rows.stop, step):
            stop = min(start + step, rows.stop)
            cells = [b""] * ((stop - start) * len(data))
            for place, text in enumerate(formats):
                cells[place :: len(data)] = text(slice(start, stop))
            yield b"".join(cells)

    return blocks


def _formatter(column: Names | np.ndarray, end: bytes) -> Callable[[slice], list[bytes]]:
    """Each cell comes with the separator that ends it."""
    if isinstance(column, Names):
        names = np.array([_quote(name).encode() + end for name in column.names], object)
        return lambda rows: names[column.positions[rows]].tolist()
    finite = np.isfinite(column).all()
    whole = finite and ((column == np.floor(column)) & (abs(column) < 2**53)).all()

    def shortest_digits(rows: slice) -> list[bytes]:
        numbers = np.ascontiguousarray(column[rows], np.int64 if whole else float)
        text = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1] + b","
        text = text if finite else text.replace(b"null", b"").replace(b".0,", b",")
        return text.replace(b",", end + b" ").split(b" ")[:-1]

    return shortest_digits


def write_frame(frame: "pd.DataFrame", path: Path) -> None:
    """Write a data frame, whose headings are msplan's own."""
    texts = {
        name: column.map(lambda cell: guarded(cell) if isinstance(cell, str) else cell)
        for name, column in frame.select_dtypes(exclude=("number", "bool")).items()
    }
    frame.assign(**texts).to_csv(path, index=False)


def _quote(name: str) -> str:
    name = guarded(name)
    return '"' + name.replace('"', '""') + '"' if any(mark in name for mark in ',;\t"\r\n') else name
