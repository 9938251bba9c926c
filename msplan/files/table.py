"""A table of text cells that knows where each one came from. All tabular input is parsed here."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat

import numpy as np

from msplan.files.wording import nearest, quoted, suggestion
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import LARGEST

Column = str | int  # a column's standard name, or its position
BLOCK_CELLS = 50_000
SEPARATOR = "\0"


def standard(heading: str) -> str:
    """A heading without its case and spacing: "Unit Capacity" is unit_capacity."""
    return "_".join(heading.casefold().replace("-", " ").split())


class Table:
    """The first row that is not blank is the header. Blank rows are skipped but keep their numbers.

    Columns are held as blocks of joined cells, so a table takes about as much memory as its file.
    """

    def __init__(self, source: str, rows: Iterable[tuple[int, Sequence[str]]]) -> None:
        self.source = source
        self.notes: list[str] = []
        filled = (row for row in rows if any(map(str.strip, row[1])))
        self.header_row, header = next(filled, (0, ()))
        if not header:
            raise InputError(f"{source}: the table is empty; it needs a header row.")
        self.header = [heading.strip() for heading in header]
        self._keys = list(map(standard, self.header))
        self._blocks: list[list[str]] = [[] for _ in header]
        numbers = [np.zeros(0, np.int64)]
        while block := list(islice(filled, 1 + BLOCK_CELLS // max(len(header), 50))):
            numbers.append(np.array([number for number, _ in block]))
            even = (cells if len(cells) == len(header) else self._fit(number, cells) for number, cells in block)
            for blocks, column in zip(self._blocks, zip(*even, strict=True), strict=True):
                blocks.append(SEPARATOR.join(column))
                if blocks[-1].count(SEPARATOR) >= len(column):
                    raise InputError(f"{source}: a cell holds a NUL character, so this is not plain text.")
        self.row_numbers: Ints = np.concatenate(numbers)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def error(self, row: int | None, cause: str) -> InputError:
        """A fault at a position among the data rows, or in the header."""
        number = self.header_row if row is None else self.row_numbers[row]
        return InputError(f"{self.source}, {f'row {number}' if number else 'header'}: {cause}")

    def expect(self, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        """Insist on the required columns, and note those that will be ignored."""
        known = (*required, *optional)
        for name in known:
            if self._keys.count(name) > 1:
                raise self.error(None, f'the column "{name}" appears twice.')
        unknown = [self.header[k] for k in self.columns() if self._keys[k] not in known]
        for name in required:
            if name not in self:
                raise self._missing(name, unknown)
        for heading in unknown:
            self.notes.append(f"{self.source}: the column {quoted(heading)} is ignored.{suggestion(heading, known)}")

    def columns(self) -> list[int]:
        """The positions of the columns that have a heading or any content."""
        return [k for k, heading in enumerate(self.header) if heading or any(self.cells(k))]

    def position(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        if column not in self:
            raise self._missing(column, self.header)
        return self._keys.index(column)

    def cells(self, column: Column) -> Iterator[str]:
        """A column's text without surrounding spaces; an absent column is all empty."""
        if isinstance(column, str) and column not in self:
            return repeat("", len(self))
        blocks = self._blocks[self.position(column)]
        return map(str.strip, chain.from_iterable(block.split(SEPARATOR) for block in blocks))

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
        for row in np.flatnonzero(found == -2)[:1]:
            name = self.cell(column, row)
            cause = f"{quoted(name)} is not in {home}.{suggestion(name, names)}" if name else "is empty."
            raise self.error(row, f"{column} {cause}")
        return found

    def refuse_repeats(self, keys: Ints, *columns: str) -> None:
        """`keys` has a number for each row, which stands for its cells in `columns`."""
        order = np.argsort(keys, kind="stable")
        again = order[1:][np.diff(keys[order]) == 0]
        if len(again):
            row = int(again.min())
            what = ", ".join(f"{name} {quoted(text)}" for name in columns if (text := self.cell(name, row)))
            raise self.error(row, f"{what} is a duplicate of row {self.row_numbers[np.argmax(keys == keys[row])]}.")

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
        empty: Bools = np.zeros(len(self), bool)
        try:
            values = np.fromiter(map(float, self.cells(column)), float, len(self))
        except ValueError:
            values = np.fromiter(map(_number, self.cells(column)), float, len(self))
            if default is not None:
                empty = ~np.fromiter(map(bool, self.cells(column)), bool, len(self))
        good = np.isfinite(values) & (values >= low) & (values <= high)
        if whole:
            good &= values == np.floor(values)
        for row in np.flatnonzero(~(good | empty))[:1]:
            raise self.error(row, f"{label or column} {_fault(self.cell(column, row), low, high, default is not None)}")
        return values if default is None else np.where(empty, default, values)

    def _fit(self, number: int, cells: Sequence[str]) -> list[str]:
        width = len(self.header)
        if any(map(str.strip, cells[width:])):
            raise InputError(
                f"{self.source}, row {number}: there are {len(cells)} cells under {width} headings. "
                "Put quotes around names with commas, and write numbers without commas."
            )
        return [*cells[:width], *[""] * (width - len(cells))]

    def _missing(self, name: str, candidates: Sequence[str]) -> InputError:
        if len(self.header) == 1 and any(mark in self.header[0] for mark in ";\t|"):
            hint = "Separate the columns with commas."
        elif match := nearest(name, candidates):
            hint = f"Is {quoted(match)} meant to be it?"
        else:
            hint = f"The header has {', '.join(map(quoted, self.header[:8]))}{', ...' * (len(self.header) > 8)}."
        return self.error(None, f'the column "{name}" is missing. {hint}')


def _number(text: str) -> float:
    try:
        return float(text) if text else np.nan
    except ValueError:
        return np.nan


def _fault(text: str, low: float, high: float, optional: bool) -> str:
    value = _number(text)
    if not text:
        return "is empty."
    if not np.isfinite(value):
        return f"is {quoted(text)}, which is not a finite number." + " Leave the cell empty for the default." * optional
    if value < low:
        return f"is {text}; it must {f'be at least {low:g}' if low else 'not be negative'}."
    return f"is {text}; it must be {f'at most {high:g}' if value > high else 'a whole number'}."
