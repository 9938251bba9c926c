"""The figures of a history's entries. Only the cells that are used are judged."""

from contextlib import suppress
from itertools import chain

import numpy as np

from msplan.forecast.marks import examples, is_gap, unflagged
from msplan.forecast.shapes import Entries
from msplan.io.tables.numerals import readings
from msplan.io.tables.table import SEPARATOR
from msplan.problem.arrays import Bools, Floats
from msplan.problem.errors import InputError


class Figures:
    """The columns of demand, laid end to end."""

    def __init__(self, entries: Entries, marks_are_zero: bool) -> None:
        self._texts = list(chain.from_iterable(map(entries.table.raw, entries.columns)))
        unusual = {text for text in self._texts if not text[-1:].isdecimal() or text[0].isalpha() or text[0] == "("}
        self._marks, self._meaning = {text for text in unusual if text.strip() and is_gap(text)}, "0" * marks_are_zero
        self._plain = {text: self._meaning if text in self._marks else _unflagged(text) for text in unusual}
        self.filled: Bools = np.array([bool(self._plain.get(text, text).strip()) for text in self._texts])

    def gap_notes(self, entries: Entries) -> list[str]:
        marks = [self._texts[k].strip() for k in entries.cell.tolist() if self._texts[k] in self._marks]
        meaning = "no demand" if self._meaning else "gaps"
        return [f"Marks count as {meaning}, {len(marks):,} in all: {examples(marks)}."] * bool(marks)

    def read(self, entries: Entries) -> tuple[Floats, list[str]]:
        """The entries must be filled. Cells that are left out still help to tell the decimal mark, if they can."""
        table, used = entries.table, np.zeros(len(self._texts), bool)
        used[entries.cell] = True
        for k, cells in zip(entries.columns, used.reshape(len(entries.columns), -1), strict=True):
            table.excuse(~cells, k)
            table.cells(k)  # which refuses an error in a workbook
        plain = [self._plain.get(text, text) for text in self._texts]
        flagged = [
            text.strip()
            for k in entries.cell.tolist()
            if plain[k] != (text := self._texts[k]) and text not in self._marks
        ]
        notes = [f"Figures are read without their flags, {len(flagged):,} in all: {examples(flagged)}."] * bool(flagged)
        with suppress(InputError):
            return _numbers(entries, plain), notes
        with suppress(InputError):
            sound = {text for text in set(plain) if any(value >= 0 for value in readings(text))}
            return _numbers(
                entries, [text * (use or text in sound) for text, use in zip(plain, used.tolist(), strict=True)]
            ), notes
        return _numbers(entries, [text * use for text, use in zip(plain, used.tolist(), strict=True)]), notes


def _unflagged(text: str) -> str:
    return text if (bare := unflagged(text.strip())) == text.strip() or np.isnan(readings(bare)).all() else bare


def _numbers(entries: Entries, texts: list[str]) -> Floats:
    table, columns, block = entries.table, entries.columns, [SEPARATOR.join(texts)]
    if entries.is_wide:
        headings = np.repeat(np.array([table.header[k] for k in columns], object), len(table))
        long = table.recast(["demand"], [block], np.tile(table.row_numbers, len(columns)), headings)
        return long.numbers(0, np.nan, label="demand")[entries.cell]
    blocks = [block if k in columns else table.blocks[k] for k in range(len(table.header))]
    long = table.recast(table.header, blocks, table.row_numbers)
    return long.numbers(columns[0], np.nan, label=table.header[columns[0]])[entries.cell]
