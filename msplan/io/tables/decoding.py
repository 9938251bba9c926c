"""Open a file within the limits on size, and decode its text."""

import codecs
import io
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, TypeVar

from msplan.io import limits
from msplan.problem.errors import InputError

T = TypeVar("T")
MARKED = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_bytes(path: Path, limit: limits.Limit = limits.FILE_BYTES) -> Iterator[BinaryIO]:
    """A file that can be read more than once, even if it is a pipe. Whatever stops the reading is explained."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode):
                limit.check(status.st_size, path.name)
                yield file
            else:
                limit = min(limit, limits.PIPE_BYTES)
                data = file.read(limit.most + 1)
                limit.check(len(data), path.name)
                yield io.BytesIO(data)
    except FileNotFoundError:
        raise InputError(f"{path.name}: the file is missing from {path.parent}.") from None
    except OSError as error:
        raise InputError(f"{path.name}: the file cannot be read: {error.strerror or error}.") from None


def decode(file: BinaryIO, source: str, read: Callable[[TextIO], T], encoding: str | None) -> tuple[T, list[str]]:
    """What `read` makes of the text, and notes. `encoding` applies only to a file that is not Unicode."""
    if encoding is not None and not is_encoding(encoding):
        raise InputError(f'the encoding {encoding!r} is unknown. Give a name such as "cp1252".')
    _refuse_excess(file, source)
    declared = _unicode_form(file.read(4096))
    if declared is None:
        try:
            return _read(file, "utf-8", read), []
        except UnicodeDecodeError:
            file.seek(0)
    chosen, notes = declared or encoding, []
    if chosen is None:
        from msplan.io.tables.code_pages import code_page

        chosen, note = code_page(file.read(), source)
        notes.append(note)
    try:
        return _read(file, chosen, read), notes
    except UnicodeError:
        file.seek(0)
        place = f"{source}, row {_undecodable_row(file.read(), chosen)}"
        raise InputError(f"{place}: the text is not valid {chosen.removesuffix('-sig')}. Save it as UTF-8.") from None


def is_encoding(name: object) -> bool:
    try:
        return isinstance(name, str) and bool("a".encode(name))
    except (LookupError, ValueError):
        return False


def _read(file: BinaryIO, encoding: str, read: Callable[[TextIO], T]) -> T:
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, newline="")
    try:
        return read(text)
    finally:
        text.detach()


def _unicode_form(start: bytes) -> str | None:
    """From a byte order mark, or from the zero byte that UTF-16 puts beside each digit and separator."""
    for mark, encoding in MARKED:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 20, 4 * min(even, odd), 1):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_excess(file: BinaryIO, source: str) -> None:
    """Count the lines of a large file, which is far quicker than parsing them."""
    size, lines = file.seek(0, os.SEEK_END), 0
    file.seek(0)
    if size > min(limits.LINE_BYTES.most, limits.ROWS.most):
        begun = 0  # the bytes of the line that the last chunk ended in
        while chunk := file.read(limits.LINE_BYTES.most):
            end = b"\n" if b"\n" in chunk else b"\r"
            first = chunk.find(end)
            limits.LINE_BYTES.check(begun + (len(chunk) if first < 0 else first), f"{source}, row {lines + 1}")
            begun = (begun if first < 0 else 0) + len(chunk) - 1 - chunk.rfind(end)
            lines += chunk.count(end)
            limits.ROWS.check(lines, source)
        file.seek(0)


def _undecodable_row(data: bytes, encoding: str) -> int:
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        return error.object[: error.start].decode(encoding, "replace").count("\n") + 1
    except UnicodeError:
        pass
    return 1
