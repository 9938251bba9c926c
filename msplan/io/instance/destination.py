"""Where an instance's tables are written: a folder, or a workbook if the name ends in .xlsx."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from msplan.io.atomic import Writer, check_writable, replace_files
from msplan.io.instance.amendment import Amendment, amended_text
from msplan.io.instance.assemble import HEADINGS
from msplan.io.instance.reader import table_file
from msplan.io.settings import Settings, read_settings
from msplan.io.tables.csv_writer import Columns, write_csv
from msplan.io.tables.decoding import open_bytes
from msplan.io.tables.headings import standard
from msplan.io.tables.parquet import require_pyarrow, write_parquet
from msplan.io.tables.table import Table
from msplan.io.tables.text import WORKBOOK_SUFFIXES, read_table
from msplan.problem.errors import InputError
from msplan.problem.words import listing

LARGE_TABLES = ("tree", "demand", "costs")
FORMAT_LINE = re.compile(rb"""^((?:\xef\xbb\xbf)?[ \t]*["']?format["']?[ \t]*=[ \t]*)\d""", re.MULTILINE)


class Setting(NamedTuple):
    key: str
    value: Any
    comment: str = ""

    @property
    def line(self) -> str:
        # JSON spells numbers, lists and strings as TOML does, except that TOML also escapes DEL.
        value = json.dumps(self.value, ensure_ascii=False).replace("\x7f", "\\u007f")
        return f"{self.key} = {value}" + f"  # {self.comment}" * bool(self.comment)

    def marks(self, line: bytes) -> bool:
        """Whether a line gives this key with this comment."""
        return self.comment.encode() in line and self.key.encode() in line.partition(b"=")[0].split()


class Folder:
    def __init__(self, path: Path, parquet: bool | None = None) -> None:
        """`parquet` says which form the large tables get. By default a table keeps the one that it has."""
        self.path, self._parquet = path, parquet
        self._edited: dict[str, bytes] = {}  # files that the next `write` replaces too
        check_writable(path)

    def name(self, table: str) -> str:
        return "settings.toml" if table == "settings" else table_file(self.path, table).name

    def holds(self, table: str) -> bool:
        return os.path.lexists(self.path / self.name(table))

    def format(self) -> int:
        """Of the instance that is there: 0 if there is none, and 1 if its settings cannot be read."""
        if not self.holds("settings"):
            return 0
        try:
            return self._settings().version
        except InputError:
            return 1

    def setting(self, key: str) -> Any:
        """As it is given, or None."""
        try:
            return self._settings().values.get(key) if self.holds("settings") else None
        except InputError:
            return None

    def _settings(self) -> Settings:
        return read_settings(self.path / "settings.toml")

    def table(self, key: str) -> Table:
        return read_table(
            self.path / self.name(key), HEADINGS[key], decimal=self.setting("decimal"), encoding=self._encoding()
        )

    def _encoding(self) -> str | None:
        return self._settings().encoding() if self.holds("settings") else None

    def amend(self, key: str, change: Amendment) -> None:
        """This and `raise_format` take effect with the next `write`."""
        if not self.name(key).endswith(".csv"):
            raise InputError(
                f"{self.path}: msplan would have to add to {self.name(key)}. Save that table as {key}.csv."
            )
        self._edited[self.name(key)] = amended_text(self.path / self.name(key), change, self._encoding())

    def raise_format(self, format: int) -> None:
        self._settings()  # which names any fault in them
        text, found = FORMAT_LINE.subn(rb"\g<1>%d" % format, (self.path / "settings.toml").read_bytes(), 1)
        if not found:
            raise InputError(f"{self.path}: set format = {format} in settings.toml, and run this again.")
        self._edited["settings.toml"] = text

    def beside(self, name: str) -> str:
        return name

    def write(
        self,
        tables: Mapping[str, Columns],
        settings: Sequence[Setting] = (),
        renewed: Sequence[Setting] = (),
        remove: Sequence[str] = (),
        extra: Mapping[str, Writer] | None = None,
    ) -> None:
        """Replace tables and `extra` files in one step, and any `settings` whole.

        Without those, each of the settings `renewed` is rewritten where its comment still stands.
        """
        writers = dict(self._writer(key, columns) for key, columns in tables.items())
        writers |= {name: partial(_write_bytes, text) for name, text in self._edited.items()} | dict(extra or {})
        text = "".join(f"{setting.line}\n" for setting in settings).encode()
        if renewed and not settings and (file := self.path / "settings.toml").is_file():
            lines = (self._edited.get(file.name) or file.read_bytes()).splitlines(keepends=True)
            fresh = [next((f"{one.line}\n".encode() for one in renewed if one.marks(line)), line) for line in lines]
            text = b"".join(fresh) * (fresh != lines)
        if text:
            writers["settings.toml"] = partial(_write_bytes, text)
        gone = [f"{key}.csv" for key in {*remove, *tables}]
        if self.holds("settings"):  # beside no instance, a Parquet file is the user's own
            gone += [*map(self.name, tables), *(f"{key}.parquet" for key in remove)]
        replace_files(self.path, writers, remove=dict.fromkeys(gone))

    def _writer(self, key: str, columns: Columns) -> tuple[str, Writer]:
        if self.name(key).endswith(".parquet") if self._parquet is None else self._parquet and key in LARGE_TABLES:
            require_pyarrow()
            return f"{key}.parquet", partial(write_parquet, columns=columns)
        return f"{key}.csv", partial(write_csv, columns=columns)


class Book(Folder):
    def __init__(self, path: Path) -> None:
        from msplan.io.tables.book_writer import BookWriter

        self.path = path
        check_writable(path.parent)
        self._book = BookWriter(path)

    def name(self, table: str) -> str:
        return f'the sheet "{table}"'

    def holds(self, table: str) -> bool:
        return self._book.find(table) is not None

    def _settings(self) -> Settings:
        from msplan.io.instance.workbook import workbook_settings
        from msplan.io.tables.workbook import Workbook

        with open_bytes(self.path) as file:
            return workbook_settings(Workbook(file, self.path.name))

    def table(self, key: str) -> Table:
        sheet = self.path.with_name(f"{self.path.name}#{self._book.find(key).title}")
        return read_table(sheet, HEADINGS[key], decimal=self.setting("decimal"))

    def amend(self, key: str, change: Amendment) -> None:
        self._book.put_cells(key, change.cells)

    def raise_format(self, format: int) -> None:
        self._settings()  # which names any fault in them
        for row in self._book.find("settings").iter_rows():
            filled = [cell for cell in row if cell.value is not None and str(cell.value).strip()]
            if len(filled) > 1 and standard(str(filled[0].value)) == "format":
                filled[1].value = format

    def beside(self, name: str) -> str:
        return f"{self.path.stem}-{name}"

    def write(
        self,
        tables: Mapping[str, Columns],
        settings: Sequence[Setting] = (),
        renewed: Sequence[Setting] = (),
        remove: Sequence[str] = (),
        extra: Mapping[str, Writer] | None = None,
    ) -> None:
        if settings:
            self._book.put_rows("settings", [row for setting in settings for row in _rows(setting)])
        for setting in () if settings else renewed:
            self._book.replace_below("settings", *_rows(setting))
        for key in (key for key in remove if key not in tables):
            self._book.remove(key)
        for key, columns in tables.items():
            self._book.put_columns(key, columns)
        beside = {self.beside(name): writer for name, writer in (extra or {}).items()}
        copies = (self.path.with_stem(f"{self.path.stem}-new-{n}") for n in count(1))
        target = next(copy for copy in copies if not os.path.lexists(copy)) if self._book.lost else self.path
        replace_files(self.path.parent, {target.name: self._book.save, **beside})
        if self._book.lost:
            raise InputError(
                f"{self.path} holds {listing(self._book.lost)}, which msplan cannot keep, so it is left as it is. "
                f"The new sheets are in {target}. Copy them across in your spreadsheet."
            )


def _write_bytes(text: bytes, file: Path) -> None:
    file.write_bytes(text)


def _rows(setting: Setting) -> list[list[Any]]:
    values = setting.value if isinstance(setting.value, list | tuple) else [setting.value]
    return [[setting.comment]] * bool(setting.comment) + [[setting.key, *values]]


def destination(given: str | os.PathLike[str], parquet: bool | None = None) -> Folder:
    """Raises `InputError` if nothing could be written there."""
    path = Path(given)
    if os.path.isdir(path) or path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return Folder(path, parquet)
    if parquet:
        raise InputError(f"{path}: a workbook cannot hold Parquet files. Write a folder.")
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: msplan writes a folder or an .xlsx workbook, not a {path.suffix} file.")
    return Book(path)
