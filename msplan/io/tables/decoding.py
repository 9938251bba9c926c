"""Open a file within the limits on size, and decode its text."""

import io
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TextIO, TypeVar

from msplan.io import limits
from msplan.io.wording import quoted
from msplan.problem.errors import InputError

T = TypeVar("T")
# What spreadsheets save. Among all of chardet's encodings, rare ones win too often on a table's few words.
UNICODE = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
WINDOWS = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874")
EAST_ASIAN = ("cp932", "cp949", "gb18030", "big5hkscs")
DOS_AND_MAC = ("cp850", "cp852", "cp866", "mac_roman")
BETWEEN_WORDS = re.compile(rb"[\x00-\x2f:;]")  # bytes that are part of no letter in any of these code pages
SAMPLED_LINES = 30_000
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
    if encoding is not None and not is_encoding(encoding):
        raise InputError(f'the encoding {encoding!r} is unknown. Give a name such as "cp1252".')
    _refuse_excess(file, source)
    if b"\0" not in file.read(4096):  # UTF-16 can be valid UTF-8, but then it is full of NUL characters
        with suppress(UnicodeDecodeError):
            return _read(file, "utf-8-sig", read), []
    file.seek(0)
    data = file.read()
    chosen, notes = _encoding_of(data, source, encoding)
    try:
        return _read(file, chosen, read), notes
    except UnicodeError:
        place = f"{source}, row {_undecodable_row(data, chosen)}"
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


def _encoding_of(data: bytes, source: str, stated: str | None) -> tuple[str, list[str]]:
    """Of text that is not UTF-8, and notes.

    chardet scores only the first 16 KB of what it is given, which in a table may be all digits. So it gets the words.
    """
    import chardet

    words = _foreign_words(data)
    sample = data if b"\0" in data else b" ".join(words)
    candidates = UNICODE + WINDOWS + EAST_ASIAN + DOS_AND_MAC
    found = chardet.detect(sample, include_encodings=candidates, compat_names=False, no_match_encoding=None)["encoding"]
    if found in UNICODE:
        return found, []
    if stated:
        return stated, []
    if found is None or b"\0" in data:
        raise InputError(f"{source}: this is not plain text in any usual encoding. {REMEDY}")
    if 2 * sum("\ufffd" in word.decode(errors="replace") for word in words) <= len(words):
        # A file that was joined from two encodings would spell one name in two ways.
        raise InputError(f"{source}, row {_undecodable_row(data, 'utf-8')}: the text is only partly UTF-8. {REMEDY}")
    word = quoted(words[0].decode(found, "replace"))
    return found, [f"{source} is not UTF-8. It was read as {found}, in which it has {word}."]


def _foreign_words(data: bytes) -> list[bytes]:
    """The distinct words that are not ASCII."""
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    words = BETWEEN_WORDS.split(b" ".join(islice(lines, SAMPLED_LINES)))
    return [word for word in dict.fromkeys(words) if not word.isascii()]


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
