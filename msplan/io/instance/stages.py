"""The stages as tables give them: by number, by name or by year."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msplan.io.tables.numerals import readings, whole_readings
from msplan.io.tables.table import DATE, Table, respelt
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Floats, Ints
from msplan.problem.calendar import Calendar
from msplan.problem.doubts import YEARS
from msplan.problem.objections import if_meant
from msplan.problem.schema import LARGEST
from msplan.problem.words import listing

DATED_NAME = re.compile(r"(?<!\d)((?:19|20|21)\d\d)(?:-(0[1-9]|1[0-2])-(\d\d))?(?!\d)")


@dataclass(frozen=True)
class Stages:
    """A number from 1 to `count` is always the stage of that number. Stages count from 1 here."""

    count: int
    names: tuple[str, ...] = ()
    years: tuple[int, ...] = ()
    meant: tuple[str, ...] = ()  # the instance's
    end_year: int | None = None

    def of_rows(
        self, table: Table, column: str = "stage", several: str = "Give each stage its own row.", beyond: str = ""
    ) -> Ints:
        """Each row's stage, and 0 for an empty cell. `several` is the advice for a cell that seems to give a range.

        With `beyond`, a number may pass the last stage unless it looks like a year, for which that is the advice.
        """
        if column not in table:
            return np.zeros(len(table), np.int64)
        cells = [cell for cell in dict.fromkeys(table.cells(column)) if cell]
        meant = {cell: self._named(cell) or _number(cell) for cell in cells}
        for cell in (cell for cell in cells if not meant[cell]):
            raise table.error(_row(table, column, cell), f"{column} is {quoted(cell)}, {self._no_stage(cell, several)}")
        if any(map(self._named, cells)):
            stage = np.fromiter(map((meant | {"": 0}).get, table.cells(column)), np.int64, len(table))
        else:
            stage = table.numbers(column, 0, low=1, whole=True).astype(np.int64)
        for row in np.flatnonzero((stage > self.count) & (np.isin(stage, YEARS) if beyond else True))[:1]:
            raise table.error(row, f"{column} is {stage[row]}, {self._too_late(int(stage[row]))} {beyond}".rstrip())
        if "stage_numbers" not in self.meant:
            for cell in [cell for cell in cells if self._labels.get(respelt(cell), meant[cell]) != meant[cell]][:1]:
                named = self._labels[respelt(cell)]
                table.object_to(
                    _row(table, column, cell),
                    f"{column} {cell} may be the number of a stage, or the name of stage {named}. "
                    f'Give the stages names such as "year {cell}". {if_meant("stage_numbers", "it is the number")}',
                )
        return stage

    def avoiding(self, numbers: np.ndarray) -> np.ndarray:
        """For writing: a number beyond the last stage that would not be read as such becomes the next that would."""
        taken = [*YEARS, *(_number(label) for label in self._labels if self._named(label))]
        while (wrong := (numbers > self.count) & np.isin(numbers, taken)).any():
            numbers = numbers + wrong
        return numbers

    def names_all(self, cells: Iterable[str]) -> bool:
        """Whether some cells are filled, and each of those is a stage's name or year."""
        filled = set(cells) - {""}
        return bool(filled) and all(map(self._named, filled))

    def object_to_other_years(self, table: Table, years: Iterable[str]) -> None:
        """To the first row whose year names another stage than its column "stage" does."""
        pairs = list(zip(table.cells("stage"), map(str.strip, years), strict=True))
        for cell, year in dict.fromkeys(pairs):
            stage = self._named(cell) or _number(cell)
            if stage and self._named(year) not in (0, stage):
                cause = f"stage is {cell}, but the year {year} is stage {self._named(year)}. Make them agree."
                table.object_to(pairs.index((cell, year)), cause)
                return

    @cached_property
    def _labels(self) -> dict[str, int]:
        """A name goes before another stage's year."""
        return {respelt(str(label)): t for each in (self.years, self.names) for t, label in enumerate(each, 1)}

    @cached_property
    def _clash(self) -> bool:
        """Whether a stage bears another's number. Then no number is read as a name, or a column would mix the two."""
        numbers = ((_number(label), t) for label, t in self._labels.items())
        return any(0 < number <= self.count and number != t for number, t in numbers)

    def _named(self, cell: str) -> int:
        if self._clash and _is_whole(cell):
            return 0
        label, wholes = respelt(cell), whole_readings(cell)
        if label not in self._labels and len(wholes) == 1:  # a year with a separator of thousands
            label = str(wholes.pop())
        return self._labels.get(label, 0)

    def lengths(self) -> Floats:
        """Each stage's length in years, if the stages' years or names tell, and otherwise nothing."""
        if self.years:
            return np.diff(Calendar.of(self.count, self.years, self.end_year, 0.0).years)
        dates = [DATED_NAME.search(name) for name in self.names]
        if len(dates) < 2 or not all(dates):
            return np.zeros(0)
        steps = np.diff([np.array(date.groups("1"), int) @ (1, 1 / 12, 1 / 365) for date in dates if date])
        return np.r_[steps, steps[-1]]

    def _no_stage(self, cell: str, several: str) -> str:
        labels = [label for label in self._labels if self._named(label)]
        names = f", or a name such as {quoted(labels[-1])}" if labels else ""
        cause = f"but it must be one stage: a number from 1 to {self.count}{names}."
        if _is_whole(cell):
            return f"{cause} Stages count from 1, so it must be at least 1." if cell[0] in "0-" else cause
        if DATE.match(cell):
            return f"{cause} A spreadsheet may have converted it to a date. {several}"
        if re.search(r"\d\D+\d|\d\s*(?:\+|-|\.\.)$|^(?:[<>]|from|since|until)", cell) or (
            sum(label in cell for label in labels) > 1
        ):
            return f"{cause} {several}"
        return cause + (suggestion(cell, labels) if self._labels else _no_names(cell))

    def _too_late(self, number: int) -> str:
        cause = f"but the tree ends at stage {self.count}"
        if self._clash:
            return f"{cause}. The stages' names look like each other's numbers, so give the numbers."
        if self._labels:
            labels = listing([quoted(str(label)) for label in self.names or self.years], 5)
            return f"{cause}, and no stage bears that name. They are {labels}."
        return f"{cause}.{' To give stages by year, list the years as stage_names.' * (number in YEARS)}"


def _no_names(cell: str) -> str:
    return " To give stages by name, list the names as stage_names." * any(map(str.isalpha, cell))


def _is_whole(cell: str) -> bool:
    return any(value.is_integer() for value in readings(cell))


def _number(cell: str) -> int:
    """The whole number from 1 up that a cell holds, or 0."""
    return next((int(value) for value in readings(cell) if 1 <= value <= LARGEST and value.is_integer()), 0)


def _row(table: Table, column: str, cell: str) -> int:
    return list(table.cells(column)).index(cell)
