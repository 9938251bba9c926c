"""Open a file within the limits on size, and decode its text."""

import io
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TextIO, TypeVar

from msplan.io import limits
from msplan.io.wording import quoted
from msplan.problem.errors import InputError

T = TypeVar("T")
# What spreadsheets save. Among all of chardet's encodings, rare ones win too often on a table's few words.
# The Baltic cp1257 is left to the setting, since chardet takes it for French, Spanish and Norwegian names.
UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
WINDOWS = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp874")
EAST_ASIAN = ("cp932", "cp949", "gb18030", "big5hkscs")
DOS_AND_MAC = ("cp850", "cp852", "cp866", "mac_roman")
ENCODINGS = UNICODE + WINDOWS + EAST_ASIAN + DOS_AND_MAC
FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,30}+[\x80-\xff][^\x00-\x2f:;]*")
SAMPLED_WORDS = 30_000
REMEDY = 'Save it as UTF-8, or name its code page in the settings of an instance, as in encoding = "cp1252".'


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
    import chardet

    if encoding is not None and not is_encoding(encoding):
        raise InputError(f'the encoding {encoding!r} is unknown. Give a name such as "cp1252".')
    _refuse_excess(file, source)
    lines = _telling_lines(file)
    guess = chardet.detect(lines, include_encodings=ENCODINGS, max_bytes=len(lines) + 1, compat_names=False)
    chosen = guess["encoding"] or "utf-8"  # chardet names none for text with many control characters
    notes = []
    if chosen not in UNICODE and encoding:
        chosen = encoding
    elif chosen not in UNICODE:
        notes = _notes_on_code_page(file, lines, source, chosen)
    try:
        return _read(file, chosen, read), notes
    except UnicodeError:
        place = f"{source}, row {_undecodable_row(file, chosen)}"
        raise InputError(f"{place}: the text is not valid {chosen}. {REMEDY}") from None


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


def _telling_lines(file: BinaryIO) -> bytes:
    """The first line with those that are not plain ASCII, if any are. A table's many digits would drown them."""
    first = file.readline()
    others = [line for line in file if not _is_plain(line)]
    return b"" if _is_plain(first) and not others else b"".join([first, *others])


def _is_plain(line: bytes) -> bool:
    return line.isascii() and 0 not in line


def _notes_on_code_page(file: BinaryIO, lines: bytes, source: str, page: str) -> list[str]:
    """A file that was joined from two encodings is refused, since it would make two names of one."""
    words = list(dict.fromkeys(match[0] for match in islice(FOREIGN_WORD.finditer(lines), SAMPLED_WORDS)))
    if not words:
        return []
    if 2 * sum("\ufffd" in word.decode(errors="replace") for word in words) <= len(words):
        raise InputError(f"{source}, row {_undecodable_row(file, 'utf-8')}: the text is only partly UTF-8. {REMEDY}")
    return [
        f"{source} is not UTF-8. It was read as {page}, in which it has {quoted(words[0].decode(page, 'replace'))}."
    ]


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


def _undecodable_row(file: BinaryIO, encoding: str) -> int:
    file.seek(0)
    try:
        file.read().decode(encoding)
    except UnicodeDecodeError as error:
        return error.object[: error.start].decode(encoding, "replace").count("\n") + 1
    except UnicodeError:
        pass
    return 1
