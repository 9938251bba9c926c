"""Where an instance's tables are written: a folder, or a workbook if the name ends in .xlsx."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import count, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from msplan.io.atomic import Writer
from msplan.io.claim import Output, Place, claimed, own_input, same_file
from msplan.io.instance.amendment import Amendment, amended_text
from msplan.io.instance.assemble import HEADINGS
from msplan.io.instance.reader import ENDINGS, table_file
from msplan.io.record import mark_of_sheet
from msplan.io.settings import Settings, read_settings
from msplan.io.tables.csv_writer import Columns, write_csv
from msplan.io.tables.decoding import open_bytes
from msplan.io.tables.headings import standard
from msplan.io.tables.parquet import require_pyarrow, write_parquet
from msplan.io.tables.table import Table
from msplan.io.tables.text import WORKBOOK_SUFFIXES, read_table
from msplan.problem.errors import InputError
from msplan.problem.words import listing

if TYPE_CHECKING:
    from msplan.io.tables.book_writer import BookWriter

EVERY_TABLE = ("settings", *HEADINGS)
WITH_PATHS = (*EVERY_TABLE, "paths")  # for new data, on which `simulate` must not run an earlier instance's paths
LARGE_TABLES = ("tree", "demand", "costs")


class Setting(NamedTuple):
    key: str
    value: Any
    comment: str = ""

    @property
    def literal(self) -> str:
        # JSON spells numbers, lists and strings as TOML 1.0 does, except that TOML also escapes DEL.
        return json.dumps(self.value, ensure_ascii=False).replace("\x7f", "\\u007f")

    @property
    def line(self) -> str:
        comment = f"  # {self.comment}" if self.comment else ""
        return f"{self.key} = {self.literal}{comment}"


class Folder:
    IS_FILE = False

    def __init__(
        self, path: Path, parquet: bool | None = None, force: bool = False, inputs: Iterable[Place] = ()
    ) -> None:
        """`parquet` says which form the large tables get. By default a table keeps the one that it has."""
        self.path, self._parquet = path, parquet
        self._force, self._inputs = force, list(inputs)
        self._edited: dict[str, bytes] = {}  # files that the next `write` replaces too
        self._output: Output | None = None

    @contextmanager
    def claimed(self, tables: Iterable[str], extra: Iterable[str] = ()) -> Iterator[Output]:
        """Hold the lock, and raise InputError unless these tables and `extra` files may be replaced or deleted."""
        outer, files = self._output, map(self.beside, extra)
        with claimed(outer or self.path, files, force=self._force, inputs=self._inputs, is_file=self.IS_FILE) as output:
            self._check(output, list(tables))
            self._output = output
            try:
                yield output
            finally:
                self._output = outer

    def _check(self, output: Output, tables: Sequence[str]) -> None:
        output.check(files_of(tables))

    def name(self, table: str) -> str:
        return "settings.toml" if table == "settings" else table_file(self.path, table).name

    def holds(self, table: str) -> bool:
        return os.path.lexists(self.path / self.name(table))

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
        """It takes effect with the next `write`."""
        if not self.name(key).endswith(".csv"):
            raise InputError(
                f"{self.path}: msplan would have to add to {self.name(key)}. Save that table as {key}.csv."
            )
        self._edited[self.name(key)] = amended_text(self.path / self.name(key), change, self._encoding())

    def renews(self, setting: Setting) -> bool:
        """Whether `write` would change this setting, if it were among the `renewed`."""
        file = self.path / "settings.toml"
        return file.is_file() and bool(_renewed(file, file.read_bytes(), [setting]))

    def beside(self, name: str) -> str:
        return name

    def part(self, key: str, cells: str) -> str:
        """The name under which some `cells` of a table are on record."""
        return f"{self.name(key)}#{cells}"

    def write(
        self,
        tables: Mapping[str, Columns],
        settings: Sequence[Setting] = (),
        renewed: Sequence[Setting] = (),
        remove: Sequence[str] = (),
        extra: Mapping[str, Writer] | None = None,
        parts: Mapping[str, str] | None = None,
    ) -> None:
        """Replace tables and `extra` files in one step, and any `settings` whole.

        Without those, each of the settings `renewed` is rewritten where its comment still stands.
        `parts` has the marks of cells that a later write may replace, each by its `part`.
        """
        with self.claimed(()) as output:
            amended = dict(self._edited)
            if renewed and not settings and (file := self.path / "settings.toml").is_file():
                amended |= _renewed(file, amended.get(file.name) or file.read_bytes(), renewed)
            texts = dict(amended)
            if settings:
                texts["settings.toml"] = "".join(f"{setting.line}\n" for setting in settings).encode()
            writers = dict(self._writer(key, columns) for key, columns in tables.items())
            writers |= {name: partial(write_bytes, text) for name, text in texts.items()}
            output.write(writers | dict(extra or {}), files_of([*tables, *remove]), amended=amended, parts=parts)

    def _writer(self, key: str, columns: Columns) -> tuple[str, Writer]:
        if self.name(key).endswith(".parquet") if self._parquet is None else self._parquet and key in LARGE_TABLES:
            require_pyarrow()
            return f"{key}.parquet", partial(write_parquet, columns=columns)
        return f"{key}.csv", partial(write_csv, columns=columns)


class Book(Folder):
    """Its other sheets stay, so what must be msplan's own is each sheet that is replaced."""

    IS_FILE = True

    @cached_property
    def _book(self) -> "BookWriter":
        from msplan.io.tables.book_writer import BookWriter

        return BookWriter(self.path)

    def _check(self, output: Output, tables: Sequence[str]) -> None:
        sheets = {key: sheet for key in tables if (sheet := self._book.find(key)) is not None}
        for key, sheet in sheets.items():
            if any(self._is_read(sheet, each) for each in output.inputs):
                raise own_input(f"{self.name(key)} of {self.path}")
        output.check_marks(sheet_marks(self.path, sheets))

    def _is_read(self, sheet: Any, given: Path) -> bool:
        book, _, title = os.fspath(given).rpartition("#")
        return same_file(given, self.path) or (same_file(book, self.path) and standard(title) == standard(sheet.title))

    @contextmanager
    def claimed(self, tables: Iterable[str], extra: Iterable[str] = ()) -> Iterator[Output]:
        with super().claimed(tables, extra) as output:
            if tables:
                vars(self).pop("_book", None)  # the user may save the workbook while the work goes on
            yield output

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

    def renews(self, setting: Setting) -> bool:
        firsts = [cell.value for cell in self._book.find("settings")["A"]] if self.holds("settings") else []
        return (setting.comment, setting.key) in pairwise(firsts) and self.setting(setting.key) != setting.value

    def beside(self, name: str) -> str:
        return f"{self.path.stem}-{name}"

    def part(self, key: str, cells: str) -> str:
        return f"{self.path.name}#{key}, {cells}"

    def write(
        self,
        tables: Mapping[str, Columns],
        settings: Sequence[Setting] = (),
        renewed: Sequence[Setting] = (),
        remove: Sequence[str] = (),
        extra: Mapping[str, Writer] | None = None,
        parts: Mapping[str, str] | None = None,
    ) -> None:
        replaced = [*tables, "settings"] if settings else list(tables)
        with self.claimed(()) as output:
            obstacle = self._obstacle(output, [*replaced, *remove])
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
            target = next(copy for copy in copies if not os.path.lexists(copy)) if obstacle else self.path
            marks = sheet_marks(target, {key: self._book.find(key) for key in replaced}) | dict(parts or {})
            output.write({target.name: self._book.save, **beside}, amended=[target.name], parts=marks)
        if obstacle:
            raise InputError(f"{obstacle} The new sheets are in {target}. Copy them across in your spreadsheet.")

    def _obstacle(self, output: Output, tables: Sequence[str]) -> str:
        """Why the finished sheets must go into a copy of the workbook, or nothing."""
        try:
            self._check(output, tables)
        except InputError as error:
            return str(error)
        if self._book.lost:
            return f"{self.path} holds {listing(self._book.lost)}, which msplan cannot keep, so it is left as it is."
        return ""


def files_of(tables: Iterable[str]) -> list[str]:
    """Every name under which a folder could hold these tables."""
    names = (["settings.toml"] if key == "settings" else [key + ending for ending in ENDINGS] for key in tables)
    return [name for each in names for name in each]


def instance_files(path: Path) -> list[Path]:
    """All that the instance in a folder or a workbook may be read from."""
    return [path / name for name in files_of(EVERY_TABLE)] if path.is_dir() else [path]


def sheet_marks(book: Path, sheets: Mapping[str, Any]) -> dict[str, str]:
    return {f"{book.name}#{key}": mark_of_sheet(sheet) for key, sheet in sheets.items()}


def _renewed(file: Path, content: bytes, settings: Sequence[Setting]) -> dict[str, bytes]:
    """The file with new values where their comments still stand, or nothing if there are none. All else stays."""
    if not any(setting.comment.encode() in content for setting in settings):
        return {}
    import tomlkit

    text = content.decode(errors="surrogateescape")  # which keeps the bytes of any other code page
    body = text.removeprefix("\ufeff")
    try:
        document = tomlkit.parse(body)
    except tomlkit.exceptions.TOMLKitError as error:
        raise InputError(f"{file}: this is not valid TOML: {error}.") from None
    for setting in settings:
        item = document.item(setting.key) if setting.key in document else None
        if isinstance(item, tomlkit.items.Item) and setting.comment in item.trivia.comment:
            document[setting.key] = tomlkit.value(setting.literal)
    fresh = text.removesuffix(body) + document.as_string()
    return {file.name: fresh.encode(errors="surrogateescape")} if fresh != text else {}


def write_bytes(text: bytes, file: Path) -> None:
    file.write_bytes(text)


def _rows(setting: Setting) -> list[list[Any]]:
    values = setting.value if isinstance(setting.value, list | tuple) else [setting.value]
    return [[setting.comment]] * bool(setting.comment) + [[setting.key, *values]]


def destination(
    given: Place, parquet: bool | None = None, *, force: bool = False, inputs: Iterable[Place] = ()
) -> Folder:
    """`force` and `inputs` are as for `claimed`. An input may be a sheet, such as "book.xlsx#history"."""
    path = Path(given)
    if os.path.isdir(path) or path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return Folder(path, parquet, force, inputs)
    if parquet:
        raise InputError(f"{path}: a workbook cannot hold Parquet files. Write a folder.")
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: msplan writes a folder or an .xlsx workbook, not a {path.suffix} file.")
    return Book(path, None, force, inputs)
