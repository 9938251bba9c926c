"""The large tables of a result whose plan is split over the ranks. Each rank writes its own rows."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msplan.io.atomic import Writer, sync
from msplan.io.result.tables import Columns, large_tables, parquet_name
from msplan.io.tables.csv_writer import csv_blocks, csv_header
from msplan.io.tables.parquet import write_parquet
from msplan.model.share import Share
from msplan.problem.arrays import Names
from msplan.problem.result import Result

PARTS = ".msplan-parts-"
CHUNK = 1 << 22  # bytes copied at a time


class Piece(NamedTuple):
    """Some rows of a CSV table, in one rank's file."""

    first_node: int
    file: str
    start: int
    stop: int


@contextmanager
def shared_tables(share: Share, own: Result, folder: Path, parquet: bool) -> Iterator[dict[str, Writer] | None]:
    """Writers with which the first rank takes the ranks' files from a hidden folder into the result.

    `own` has the plan of this rank's share. It gives None unless the tree is split and every rank could write there.
    """
    workers = share.workers
    if not share.is_split:
        yield None
        return
    parts, pieces, headers = workers.broadcast("" if workers.rank else _fresh_folder(folder)), {}, {}
    try:
        with suppress(OSError):  # the first rank then writes it all, and names the cause if that fails too
            for name, build in large_tables(own).items() if parts else ():
                table = build()
                file = (
                    folder
                    / parts
                    / (parquet_name(name, workers.rank, workers.ranks) if parquet else f"{name}{workers.rank}")
                )
                pieces[name], headers[name] = (
                    (_as_parquet if parquet else _as_csv)(share, table, file),
                    csv_header(table),
                )
        every, writers = workers.exchange(pieces), dict[str, Writer]()
        complete = all(len(each) == len(large_tables(own)) for each in every)
        for name in pieces if complete else ():
            found = [piece for each in every for piece in each[name]]
            if parquet:
                writers |= {piece.file: partial(os.replace, folder / parts / piece.file) for piece in found}
            else:
                writers[f"{name}.csv"] = partial(_join, folder / parts, headers[name], sorted(found))
        if parts and not complete and not workers.rank:
            shutil.rmtree(folder / parts, ignore_errors=True)
        yield writers or None
    finally:
        if parts and not workers.rank:
            shutil.rmtree(folder / parts, ignore_errors=True)


def _fresh_folder(folder: Path) -> str:
    """Its name, or nothing if none can be made. Any other is left from a solve that was killed."""
    try:
        for stale in folder.glob(f"{PARTS}*"):
            shutil.rmtree(stale, ignore_errors=True)
        return Path(tempfile.mkdtemp(prefix=PARTS, dir=folder)).name
    except OSError:
        return ""


def _as_parquet(share: Share, table: Columns, file: Path) -> list[Piece]:
    write_parquet(file, _rows(table, share.owned[_nodes(table)]).items())
    sync(file)
    return [Piece(0, file.name, 0, 0)]


def _as_csv(share: Share, table: Columns, file: Path) -> list[Piece]:
    pieces = []
    with file.open("wb") as stream:
        blocks = csv_blocks(table.values())
        for first_node, rows in share.stretches(_nodes(table)).items():
            start = stream.tell()
            stream.writelines(blocks(rows))
            pieces.append(Piece(first_node, file.name, start, stream.tell()))
    return pieces


def _join(parts: Path, header: bytes, pieces: Sequence[Piece], path: Path) -> None:
    with path.open("wb") as target:
        target.write(header)
        for piece in pieces:
            with (parts / piece.file).open("rb") as source:
                source.seek(piece.start)
                for at in range(piece.start, piece.stop, CHUNK):
                    size = min(CHUNK, piece.stop - at)
                    if target.write(source.read(size)) != size:
                        raise OSError(f"the rows that another rank wrote to {piece.file} are cut short")


def _nodes(table: Mapping[str, Names | np.ndarray]) -> np.ndarray:
    node = table["node"]
    assert isinstance(node, Names)
    return node.positions


def _rows(table: Columns, keep: np.ndarray) -> Columns:
    if keep.all():
        return table
    return {
        name: column._replace(positions=column.positions[keep]) if isinstance(column, Names) else column[keep]
        for name, column in table.items()
    }
