"""Decide which mark is the decimal one, from a table's own numbers."""

import weakref
from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from msplan.io.tables.numerals import CURRENCY, DIGIT_COMMA_DIGIT, MARKS, MONTH, Readings
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError

REWRITE = "Write the column without thousands separators and with other than three decimals"


class Cells(Protocol):
    """What is needed of a table."""

    blocks: list[list[str]]
    row_numbers: Ints

    def __len__(self) -> int: ...
    def data_columns(self) -> list[int]: ...
    def raw(self, position: int) -> Iterator[str]: ...
    def cell(self, column: int, row: int) -> str: ...
    def error(self, row: int | None, cause: str) -> InputError: ...
    def object_to(self, row: int | None, cause: str) -> None: ...


class Decimals:
    """A column's own cells decide first, then the table's other columns of numbers and the mark that was `stated`.

    In a `plain` table, such as one separated by commas, a point is decimal unless some number says otherwise. A stated
    comma does not overrule that, since msplan itself writes points, but it is an objection unless a number shows one.
    """

    def __init__(self, table: Cells, plain: bool, stated: str | None) -> None:
        if stated not in (None, *MARKS):
            raise InputError(f'decimal is {stated!r}; it must be "." or ",".')
        self.table: Cells = weakref.proxy(table)  # a cycle would keep a large table in memory during the solve
        self.plain, self.stated = plain, stated
        self.currencies: set[str] = set()  # of the columns read so far

    @cached_property
    def points_only(self) -> bool:
        """Whether Python's own reading of a number is certain to be the right one."""
        blocks = (block for k in self.table.data_columns() for block in self.table.blocks[k])
        return (
            self.plain
            and self.stated != ","
            and not any("," in block and DIGIT_COMMA_DIGIT.search(block) for block in blocks)
        )

    def read(self, column: int, label: str, high: float, whole: bool = False) -> Floats:
        """The column's values, with nan for a cell that is no number. They should be `whole`, and at most `high`."""
        table = self.table
        found = Readings(table.raw(column), len(table))
        signs = {sign for block in table.blocks[column] for sign in CURRENCY.findall(block)}
        if len(signs) > 1:
            raise table.error(None, f"{label} mixes the currencies {' and '.join(sorted(signs))}. Use one.")
        self.currencies |= signs
        if len(found.proof) > 1:
            first, second = sorted(found.proof.values())
            raise table.error(
                second,
                f"{label} is {quoted(table.cell(column, second))}, but row {table.row_numbers[first]} has "
                f"{quoted(table.cell(column, first))}. Use one decimal mark, a point or a comma, throughout.",
            )
        if found.proof or not found.ambiguous.any():
            return found.values[next(iter(found.proof), ".")]
        # An ambiguous cell is below 1,000 on one reading, and a thousand times as much on the other.
        possible = [mark for mark in MARKS if high >= 1000 or (abs(found.values[mark][found.ambiguous]) < 1000).all()]
        if len(possible) == 1:
            return found.values[possible[0]]
        has_commas = any("," in block for block in table.blocks[column])
        row = int(found.ambiguous.argmax())
        text = table.cell(column, row)
        small, large = sorted((found.values[mark][row] for mark in MARKS), key=abs)
        doubt = f"{label} is {quoted(text)}, which may mean {large:g} or {small:g}."
        if mark := self._from_elsewhere(self.plain and not has_commas):
            if self.stated not in (None, mark) and not self._shown:
                table.object_to(row, f'{doubt} {REWRITE}, or remove decimal = "," if the point is decimal.')
            return found.values[mark]
        in_wholes = [mark for mark in MARKS if not (found.values[mark][found.ambiguous] % 1).any()]
        if whole and len(in_wholes) == 1:
            return found.values[in_wholes[0]]
        remedy = 'set decimal = "." or decimal = "," in the settings of an instance'
        if self.stated:
            remedy = f'make the other numbers of this table agree with decimal = "{self.stated}"'
        raise table.error(row, f"{doubt} {REWRITE}, or {remedy}.")

    def _from_elsewhere(self, usually_point: bool) -> str | None:
        shown = self._shown
        if usually_point and "," not in shown:
            return "."
        if self.stated:
            return self.stated if not shown or self.stated in shown else None
        return next(iter(shown)) if len(shown) == 1 and not usually_point else None

    @cached_property
    def _shown(self) -> set[str]:
        """The marks that are proven by columns which hold nothing but numbers."""
        table, marks = self.table, set[str]()
        for k in table.data_columns():
            if not any(mark in block for block in table.blocks[k] for mark in MARKS):
                continue
            found = Readings(table.raw(k), len(table))
            filled = np.fromiter(map(bool, map(str.strip, table.raw(k))), bool, len(table))
            if found.numeric[filled].all() and not all(MONTH.fullmatch(c.strip()) for c in table.raw(k) if c.strip()):
                marks.update(found.proof)
        return marks
