"""The stages as tables give them: by number, by name or by year."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msplan.io.tables.headings import split_unit
from msplan.io.tables.numerals import readings
from msplan.io.tables.table import DATE, Table, respelt
from msplan.io.wording import quoted, suggestion
from msplan.problem.arrays import Ints
from msplan.problem.schema import LARGEST
from msplan.problem.words import listing

YEARS = range(1900, 2200)  # the numbers that look like years
YEARLY, STAGED = re.compile(r"year|annu|\byrs?\b|\bp\.?a\b|(?:^|/ ?)[ay]$"), re.compile("stage")
SHORTER = re.compile(r"quarter|month|week|day|daily|hour|\b(?:qtr|mo|wk)s?\b")
STAGE_YEARS = "the year in which each stage starts as stage_years, with format = 3"
DATED_NAME = re.compile(r"(?<!\d)((?:19|20|21)\d\d)(?:-(0[1-9]|1[0-2])-(\d\d))?(?!\d)")


@dataclass(frozen=True)
class Stages:
    """A number from 1 to `count` is always the stage of that number. Stages count from 1 here."""

    count: int
    names: tuple[str, ...] = ()
    years: tuple[int, ...] = ()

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
        for cell in [cell for cell in cells if self._labels.get(respelt(cell), meant[cell]) != meant[cell]][:1]:
            table.notes.append(
                f"{table.source}, row {table.row_numbers[_row(table, column, cell)]}: {column} {cell} is read as a "
                f"number, and not as the name of stage {self._labels[respelt(cell)]}."
            )
        return stage

    def avoiding(self, numbers: np.ndarray) -> np.ndarray:
        """For writing: a number beyond the last stage that would not be read as such becomes the next that would."""
        taken = [*YEARS, *(_number(label) for label in self._labels if self._named(label))]
        while (wrong := (numbers > self.count) & np.isin(numbers, taken)).any():
            numbers = numbers + wrong
        return numbers

    def check_units(self, table: Table, durations: Sequence[str], rates: Sequence[str]) -> None:
        """Refuse a heading in years whose figures would count stages of another length, and the other way round.

        Money by the year gets only a note, because each stage may stand for one typical year. With `years`, a heading
        in parts of a year is refused too.
        """
        lengths = self._lengths()
        alike = self.count == 1 or (len(lengths) and (abs(lengths - 1) < 0.1).all())
        for name in (name for name in (*durations, *rates) if name in table):
            heading = table.header[table.position(name)]
            unit, subject = split_unit(heading)[1], f"the column {quoted(heading)}"
            if self.years and SHORTER.search(unit) and table.numbers(name, 0).any():
                cause = f"{subject} goes by a part of the year, but with stage_years {name} goes by the year."
                raise table.error(None, f'{cause} Convert the figures, and head them "{name}".')
            if alike or not (STAGED if self.years else YEARLY).search(unit) or not table.numbers(name, 0).any():
                continue
            if self.years:
                raise table.error(None, f"{subject} goes by the stage, but with stage_years {name} goes by the year.")
            stages = f"the stages {listing(list(map(quoted, self.names)), 4)} are not one year apart"
            cause = f"{subject} goes by the year, but {name} goes by the stage, and {stages}. Give {STAGE_YEARS}"
            if len(lengths) and name in durations:
                raise table.error(None, f'{cause}, or convert the figures to stages and head them "{name}".')
            if len(lengths):
                table.notes.append(f"{table.source}: {cause}.")
            elif name in durations:
                table.notes.append(
                    f"{table.source}: {subject} takes a stage for a year. If it is not, give {STAGE_YEARS}."
                )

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
        return 0 if self._clash and _is_whole(cell) else self._labels.get(respelt(cell), 0)

    def _lengths(self) -> np.ndarray:
        """The years from each stage to the next, if the stages' years or names tell."""
        dates = [DATED_NAME.search(name) for name in self.names]
        if self.years or not all(dates):
            return np.diff(self.years)
        return np.diff([np.array(date.groups("1"), int) @ (1, 1 / 12, 1 / 365) for date in dates if date])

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
