"""Fill a workbook's long sheets by joining bytes, which is twenty times as fast as writing cell by cell."""

import re
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import orjson

from msplan.io.tables.csv_writer import BLOCK_CELLS
from msplan.problem.arrays import Names
from msplan.problem.terminal import visible

Data = Sequence[Names | np.ndarray]
SECOND_ROW = re.compile(rb'<row r="2".*?</row>', re.S)


def fill_sheets(draft: Path, path: Path, sheets: Mapping[int, Data]) -> None:
    """Copy the workbook `draft` to `path`. Each of `sheets`, by its number, has a sample row there that gives the
    cells' styles, and gets its columns in place of that.
    """
    parts = {f"xl/worksheets/sheet{number}.xml": data for number, data in sheets.items()}
    with zipfile.ZipFile(draft) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            with source.open(name) as given, target.open(name, "w") as copy:
                if name in parts:
                    for piece in _sheet(given.read(), parts[name]):
                        copy.write(piece)
                else:
                    shutil.copyfileobj(given, copy)


def length(column: Names | np.ndarray) -> int:
    return len(column.positions if isinstance(column, Names) else column)


def _sheet(draft: bytes, data: Data) -> Iterator[bytes]:
    sample, count, width = SECOND_ROW.search(draft), length(data[0]), len(data) + 2
    assert sample
    styles = re.findall(rb'<c r="[A-Z]+2" s="(\d+)"', sample[0])
    formats = [_formatter(column, style) for column, style in zip(data, styles, strict=True)]
    yield re.sub(rb'(<dimension ref="A1:[A-Z]+)2"', rb'\g<1>%d"' % (count + 1), draft[: sample.start()])
    for start in range(0, count, step := BLOCK_CELLS // width):
        stop = min(start + step, count)
        cells = [b"</row>"] * ((stop - start) * width)
        cells[::width] = [b'<row r="%d">' % number for number in range(start + 2, stop + 2)]
        for place, text in enumerate(formats, 1):
            cells[place::width] = text(slice(start, stop))
        yield b"".join(cells)
    yield draft[sample.end() :]


def _formatter(column: Names | np.ndarray, style: bytes) -> Callable[[slice], list[bytes]]:
    if isinstance(column, Names):
        cell = b'<c s="%s" t="inlineStr"><is><t xml:space="preserve">%s</t></is></c>'
        names = np.array([cell % (style, _text(name)) for name in column.names], object)
        return lambda rows: names[column.positions[rows]].tolist()
    opening = b'<c s="%s"><v>' % style

    def numbers(rows: slice) -> list[bytes]:
        digits = orjson.dumps(np.ascontiguousarray(column[rows]), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
        return (opening + digits.replace(b",", b"</v></c>," + opening) + b"</v></c>").split(b",")

    return numbers


def _text(name: str) -> bytes:
    """A spreadsheet reads _x0041_ as "A", unless its first underscore is spelt in that way too."""
    return escape(re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", visible(name[:32_767]))).encode()
