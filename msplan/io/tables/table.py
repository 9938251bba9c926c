"""A table of text cells that knows where each one came from. All tabular input is parsed here."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, compress, islice, repeat
from unicodedata import normalize

import numpy as np

from msplan.io import limits
from msplan.io.tables.decimals import Decimals
from msplan.io.tables.expectation import REMARK_COLUMNS, doubt_about, match_headings
from msplan.io.tables.formulas import unguarded
from msplan.io.tables.headings import is_index, meaning, split_unit, standard
from msplan.io.tables.numerals import bare_numbers, plain_number
from msplan.io.wording import if_your_own, nearest, quoted, suggestion
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.schema import LARGEST
from msplan.problem.words import listing

Column = str | int  # a column's standard name, or its position
Faults = dict[int, dict[int, str]]  # why a cell of a workbook has no value, by column position and row number
BLOCK_CELLS = 50_000
SEPARATOR = "\0"
NAME_COLUMNS = ("node", "parent", "facility", "customer", "path", "name", "site", "city", "date")
DATE = re.compile(r"\d{4}-\d\d-\d\d")
PERCENT = ("%", "percent")
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs"}


class Table:
    """The first row that is not blank is the header. Blank rows are skipped but keep their numbers.

    Columns are held as blocks of joined cells, so a table takes about as much memory as its file.
    `plain` and `decimal` guide the reading of numbers, as `Decimals` explains.
    """

    def __init__(
        self,
        source: str,
        rows: Iterable[tuple[int, Sequence[str]]],
        *,
        plain: bool = True,
        decimal: str | None = None,
        faults: Faults | None = None,
    ) -> None:
        self.source = source
        self._decimals = Decimals(self, plain, decimal)
        self._faults = {} if faults is None else faults
        self._ignored: set[int] = set()
        self._headings: np.ndarray | None = None
        self.notes: list[str] = []  # on what cannot change the answer
        self.objections: list[str] = []  # to what can be read, but may mean something else
        self.above: Sequence[str] = ()  # the row before the header, which may hold its upper half
        self.role = ""  # which of an instance's tables it is, if any
        self.advice: dict[str, str] = {}  # for columns that users expect, but that the table's reader does not use
        filled = (row for row in rows if any(map(str.strip, row[1])))
        self.header_row, header = next(filled, (0, ()))
        if not header:
            raise InputError(f"{source}: the table is empty; it needs a header row.")
        limits.COLUMNS.check(len(header), f"{source}, row {self.header_row}")
        self._check_text(header, SEPARATOR.join(header), repeat(self.header_row))
        for cause in (column[self.header_row] for column in self._faults.values() if self.header_row in column):
            raise self.error(None, cause)
        self.rename([unguarded(heading.strip()) for heading in header])
        self.blocks: list[list[str]] = [[] for _ in header]
        numbers, count = [np.zeros(0, np.int64)], 0
        while block := list(islice(filled, 1 + BLOCK_CELLS // max(len(header), 50))):
            count += len(block)
            limits.CELLS.check(count * len(header), source)
            numbers.append(np.array([number for number, _ in block]))
            even = (cells if len(cells) == len(header) else self._fit(number, cells) for number, cells in block)
            for blocks, column in zip(self.blocks, zip(*even, strict=True), strict=True):
                blocks.append(unguarded(SEPARATOR.join(column)))
                self._check_text(column, blocks[-1], numbers[-1])
        self.row_numbers: Ints = np.concatenate(numbers)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def error(self, row: int | None, cause: str) -> InputError:
        """A fault at a position among the data rows, or in the header."""
        number = self.header_row if row is None else self.row_numbers[row]
        column = "" if row is None or self._headings is None else f", column {quoted(self._headings[row])}"
        return InputError(f"{self.source}, {f'row {number}' if number else 'header'}{column}: {cause}")

    def object_to(self, row: int | None, cause: str) -> None:
        """Record a doubt that lets the reading go on, but stands in the way of solving."""
        self.objections.append(str(self.error(row, cause)))

    def refuse_objections(self) -> None:
        """For a table that is used at once."""
        if self.objections:
            raise InputError("\n".join(self.objections))

    def leave_out(self, position: int) -> None:
        """From now on the column counts as remarks."""
        self.read_as(position, REMARK_COLUMNS[0])

    def read_as(self, position: int, name: str) -> None:
        """From now on the column goes by a standard name."""
        self.rename([*self.header[:position], name, *self.header[position + 1 :]])

    def rename(self, header: list[str]) -> None:
        self.header, self._keys = header, list(map(standard, header))

    def keep_rows(self, keep: Bools) -> None:
        """Drop the other rows, before any numbers are read."""
        self.blocks = [
            [SEPARATOR.join(compress(self.raw(k), keep))] * bool(keep.any()) for k in range(len(self.blocks))
        ]
        self.excuse(~keep)
        self.row_numbers = self.row_numbers[keep]
        self._headings = None if self._headings is None else self._headings[keep]

    def excuse(self, rows: Bools, column: int | None = None) -> None:
        """Let a workbook's errors pass in these rows, of one column or of all."""
        for k in (k for k in self._faults if column in (None, k)):
            unused = set(self.row_numbers[rows].tolist())
            self._faults[k] = {number: cause for number, cause in self._faults[k].items() if number not in unused}

    def expect(self, required: Sequence[str], optional: Sequence[str] = (), text: Sequence[str] = ()) -> None:
        """Insist on the required columns. Object to unknown ones that may be meant for the plan, and note the others.

        The `text` columns say nothing about the decimal mark.
        """
        known = (*required, *optional)
        header = {k: self.header[k] for k in self.columns()}
        names, unknown, notes = match_headings(header, required, optional, partial(self.error, None))
        self._keys = [names.get(k, key) for k, key in enumerate(self._keys)]
        self._ignored = {k for k in header if k not in names or names[k] in text}
        for name in required:
            if name not in self:
                raise self._missing(name, [header[k] for k in unknown])
        absent = [name for name in known if name not in self]
        self.advice = {name: advice for name, advice in self.advice.items() if name not in known}
        harmless = []
        for k in unknown:
            if doubt := doubt_about(header[k], self.raw(k), absent, self.advice):
                self.object_to(None, f"the column {quoted(header[k])} is unknown. {doubt} {self._if_own(header[k])}")
            else:
                harmless.append(quoted(header[k]))
        if len(harmless) == 1:
            notes.append(f"the column {harmless[0]} is ignored.")
        elif harmless:
            notes.append(f"the columns {listing(harmless, 5)} are ignored.")
        self.notes += [f"{self.source}: {note}" for note in notes]

    def _if_own(self, heading: str) -> str:
        return if_your_own(f"{self.role}.{heading}") if self.role else 'If it is your own, head it "notes".'

    def recognise(self, *names: str) -> None:
        """Let synonyms stand for those of `names` that are absent, where the other headings are the user's own."""
        for name in (name for name in names if name not in self):
            found = [k for k, heading in enumerate(self.header) if meaning(heading, (name,))]
            if len(found) == 1:
                self._keys[found[0]] = name
        if names[0] not in self and is_index(self.header[0]):
            self._keys[0] = names[0]

    def recast(
        self, header: list[str], blocks: list[list[str]], row_numbers: Ints, headings: np.ndarray | None = None
    ) -> "Table":
        """The same file's cells in another shape. `headings` has the column that each row came from."""
        table = Table(
            self.source, [(self.header_row, header)], plain=self._decimals.plain, decimal=self._decimals.stated
        )
        table.blocks, table.row_numbers, table._headings, table.notes = blocks, row_numbers, headings, self.notes
        table.role = self.role
        table.advice = self.advice
        table.objections = self.objections
        return table

    def columns(self) -> list[int]:
        """The positions of the columns that have a heading or any content."""
        return [k for k, heading in enumerate(self.header) if heading or any(map(str.strip, self.raw(k)))]

    def data_columns(self) -> list[int]:
        """The positions of the columns that may hold numbers which matter."""
        return [k for k, key in enumerate(self._keys) if key not in NAME_COLUMNS and k not in self._ignored]

    def position(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        if column not in self:
            raise self._missing(column, self.header)
        return self._keys.index(column)

    def heading(self, column: Column) -> str:
        """As the user wrote it."""
        return self.header[self.position(column)]

    def unit(self, column: Column) -> str:
        """The one in the column's heading, in lower case; nothing for an absent column."""
        if isinstance(column, str) and column not in self:
            return ""
        return split_unit(self.heading(column))[1]

    def currencies(self) -> set[str]:
        """The signs in the numbers that have been read."""
        return self._decimals.currencies

    def cells(self, column: Column) -> Iterator[str]:
        """A column's text without surrounding spaces; an absent column is all empty."""
        if isinstance(column, str) and column not in self:
            return repeat("", len(self))
        position = self.position(column)
        for number, cause in self._faults.get(position, {}).items():
            if number > self.header_row:
                raise InputError(f"{self.source}, row {number}: {cause}")
        return map(str.strip, self.raw(position))

    def raw(self, position: int) -> Iterator[str]:
        return chain.from_iterable(block.split(SEPARATOR) for block in self.blocks[position])

    def cell(self, column: Column, row: int) -> str:
        return next(islice(self.cells(column), row, None))

    def distinct(self, column: str) -> list[str]:
        """The names in a column, in order of first appearance."""
        names = dict.fromkeys(self.cells(column))
        if "" in names:
            raise self.error(list(self.cells(column)).index(""), f"{column} is empty.")
        return list(names)

    def lookup(self, column: str, names: Sequence[str], home: str, empty: int | None = None) -> Ints:
        """The position in `names`, which the table `home` defines, of each cell; `empty` stands for an empty one."""
        place = {name.strip(): k for k, name in enumerate(names)} | ({} if empty is None else {"": empty})
        found = np.fromiter(map(place.get, self.cells(column), repeat(-2)), np.int64, len(self))
        if (found == -2).any():
            loose = {respelt(name): k for name, k in place.items()}
            if len(loose) == len(place):
                again = (loose.get(respelt(cell), -2) for cell in self.cells(column))
                found = np.where(found == -2, np.fromiter(again, np.int64, len(self)), found)
        for row in np.flatnonzero(found == -2)[:1]:
            name = self.cell(column, row)
            cause = f"{quoted(name)} is not in {home}.{suggestion(name, names)}" if name else "is empty."
            if not name.isascii():
                cause += " If the tables are not UTF-8, name their code page with the setting encoding."
            raise self.error(row, f"{column} {cause}")
        return found

    def refuse_repeats(self, keys: Ints, *columns: str) -> None:
        """`keys` has a number for each row, which stands for its cells in `columns`."""
        order = np.argsort(keys, kind="stable")
        again = order[1:][np.diff(keys[order]) == 0]
        if len(again):
            row = int(again.min())
            what = ", ".join(f"{name} {quoted(text)}" for name in columns if (text := self.cell(name, row)))
            raise self.duplicate(row, int(np.argmax(keys == keys[row])), what)

    def duplicate(self, row: int, earlier: int, what: str) -> InputError:
        """A row gives `what` again. The cause may be that it differs from the earlier one in a column not used."""
        for name, advice in self.advice.items():
            if name in self and self.cell(name, row) != self.cell(name, earlier):
                cause = f"the column {quoted(self.header[self.position(name)])} is not used here, so it cannot tell"
                return self.error(
                    row, f"{what} is in row {self.row_numbers[earlier]} too, and {cause} them apart. {advice}"
                )
        return self.error(row, f"{what} is a duplicate of row {self.row_numbers[earlier]}.")

    def numbers(
        self,
        column: Column,
        default: float | None = None,
        *,
        low: float = 0.0,
        high: float = LARGEST,
        whole: bool = False,
        label: str = "",
    ) -> Floats:
        """A column of finite numbers from `low` to `high`. Empty cells take `default`, and are faults without one."""
        values, empty = self._parse(column, label or str(column), high, whole)
        if column == "probability" and self.unit(column) in PERCENT:
            values /= [1 if cell.endswith("%") else 100 for cell in self.cells(column)]
        if default is None:
            empty[:] = False
        good = np.isfinite(values) & (values >= low) & (values <= high)
        if whole:
            good &= values == np.floor(values)
        for row in np.flatnonzero(~(good | empty))[:1]:
            cause = _fault(self.cell(column, row), values[row], low, high, default is not None)
            raise self.error(row, f"{label or column} {cause}")
        return values if default is None else np.where(empty, default, values)

    def _parse(self, column: Column, label: str, high: float, whole: bool = False) -> tuple[Floats, Bools]:
        """The values, with nan for what is no number, and which cells are empty."""
        if self._decimals.points_only:
            if (isinstance(column, int) or column in self) and not self._faults:
                quick = bare_numbers(SEPARATOR.join(self.blocks[self.position(column)]), SEPARATOR)
                if len(quick) == len(self):
                    return quick, np.zeros(len(self), bool)
            with suppress(ValueError):
                return np.fromiter(map(float, self.cells(column)), float, len(self)), np.zeros(len(self), bool)
        empty = ~np.fromiter(map(bool, self.cells(column)), bool, len(self))
        if self._decimals.points_only or empty.all():
            values = np.fromiter(map(plain_number, self.cells(column)), float, len(self))
            if (np.isnan(values) == empty).all():
                return values, empty
        return self._decimals.read(self.position(column), label, high, whole), empty

    def _check_text(self, cells: Sequence[str], joined: str, numbers: Iterable[int]) -> None:
        if joined.count(SEPARATOR) >= len(cells):
            raise InputError(f"{self.source}: a cell holds a NUL character, so this is not plain text.")
        if len(joined) > limits.CELL_LENGTH.most and max(map(len, cells)) > limits.CELL_LENGTH.most:
            for number, cell in zip(numbers, cells, strict=False):
                limits.CELL_LENGTH.check(len(cell), f"{self.source}, row {number}")

    def _fit(self, number: int, cells: Sequence[str]) -> list[str]:
        width = len(self.header)
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{self.source}, row {number}: there are {len(cells)} cells under {width} headings. "
                "Give each column a heading, and put quotes around a name or number that holds the separator."
            )
        for mark, name in SEPARATORS.items() if len(cells) == 1 and width > 2 else ():
            if cells[0].count(mark) == width - 1:
                cause = f"the whole row is one cell with {name} in it. Separate its cells as the header does"
                raise InputError(f"{self.source}, row {number}: {cause}.")
        return [*cells[:width], *[""] * (width - len(cells))]

    def _missing(self, name: str, candidates: Sequence[str]) -> InputError:
        if match := nearest(name, candidates):
            hint = f"Is {quoted(match)} meant to be it?"
        else:
            hint = f"The header has {', '.join(map(quoted, self.header[:8]))}{', ...' * (len(self.header) > 8)}."
        return self.error(None, f'the column "{name}" is missing. {hint}')


def respelt(name: str) -> str:
    """Without what cannot be seen, such as a no-break space, and with 1 for the 1.0 that pandas may make of it."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", " ".join(normalize("NFC", unguarded(name)).split()))


def _fault(text: str, value: float, low: float, high: float, optional: bool) -> str:
    if not text:
        return "is empty."
    if DATE.match(text):
        return f"is the date {text}, not a number. A spreadsheet may have converted it: format the cell as a number."
    if not np.isfinite(value):
        return f"is {quoted(text)}, which is not a finite number." + " Leave the cell empty for the default." * optional
    if value < low:
        return f"is {text}; it must {f'be at least {low:g}' if low else 'not be negative'}."
    return f"is {text}; it must be {f'at most {high:g}' if value > high else 'a whole number'}."
