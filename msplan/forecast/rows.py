"""Doubts about the rows that add up to one figure: too many of them, too few, or of kinds that do not add."""

import re
from collections.abc import Sequence

import numpy as np

from msplan.forecast.doubts import Doubt
from msplan.forecast.periods import Calendar
from msplan.forecast.readings import SMALL_HOURS
from msplan.forecast.shapes import Entries, Labels, spans
from msplan.io.tables.headings import split_unit
from msplan.io.wording import quoted
from msplan.problem.arrays import Ints
from msplan.problem.words import listing

DATE_PART = re.compile(
    r"((fiscal|calendar)_)?(year|quarter|qtr|half|semester|month|week|day|period|date)(_(name|no|number))?"
)
VERSIONS = re.compile(
    r"(unit|measure|indicator|variable|metric|statistic|scenario|version|revision)s?(_(name|code|of_measure))?"
)
SHORT = 0.95  # of the rows or the months of the dates beside it


def added_rows(entries: Entries, cell: Ints, measure: str | None) -> tuple[list[str], list[Doubt]]:
    """Notes and doubts on the entries that share a `cell` of date and series, and a time of day."""
    table, key = entries.table, _refined(cell, entries.time)
    if key.max() + 1 == len(key):
        return [], []
    finest, dividing = key, []
    for k in entries.others:
        values = entries.named(Labels.of(table.header[k], map(str.strip, table.raw(k)))).positions
        if _refined(key, values).max() > key.max():
            dividing.append(table.header[k])
            finest = _refined(finest, values)
    doubts = _repeats(entries, finest)
    for heading in dividing:
        bare, name = split_unit(heading)[0], quoted(heading)
        if DATE_PART.fullmatch(bare) and measure != "sum":
            doubts.append(
                Doubt(
                    f"the column {name} divides the dates. Give --measure sum to add its rows up, or add --date {name}."
                )
            )
        elif VERSIONS.fullmatch(bare):
            cause = f"rows of one date and customer differ in {name}. Choose one value with --where {name}=VALUE."
            doubts.append(Doubt(cause, "rows", "they are to be added up"))
    note = f"Rows of one date and customer are added up. They differ in {listing(list(map(quoted, dividing)), 3)}."
    return [note] if dividing else [], doubts


def date_parts(entries: Entries) -> list[Doubt]:
    """Where each column of figures is a customer, one that numbers the months is none."""
    headings = entries.customer[0].names.names if entries.customer[0].across and entries.is_wide else ()
    used = np.unique(entries.named(entries.customer[0]).positions).tolist() if headings else []
    return [
        Doubt(f"the column {quoted(name)} would be a customer. Add --date {quoted(name)}.", "rows", "it is one")
        for name in (headings[k] for k in used)
        if DATE_PART.fullmatch(split_unit(name)[0])
    ]


def _repeats(entries: Entries, key: Ints) -> list[Doubt]:
    """Entries with one `key` are told apart by no column but their demand."""
    first = np.unique(key, return_index=True)[1][key]
    again = first != np.arange(len(key))
    if len(np.unique(entries.time)) > 12:  # an hour recurs when the clocks go back
        again &= (entries.time >= SMALL_HOURS) | (np.bincount(key)[key] > 2)
    if not again.any():
        return []
    numbers = entries.table.row_numbers[entries.row]
    repeats, originals = spans(np.unique(numbers[again])), spans(np.unique(numbers[first[again]]))
    cause = (
        f"some rows repeat the date and the customer of others: {repeats}, as in {originals}. --drop-repeats leaves "
        "out those that are the same in every cell."
    )
    return [Doubt(cause, "repeats", "they are to be added up, as in a list of orders")]


def incomplete_dates(calendar: Calendar, covered: np.ndarray, series: Sequence[str], ends_only: bool) -> list[Doubt]:
    """`covered` adds up the lengths of the rows behind each figure; (dates, series).

    A figure is incomplete if its two nearest dates agree on more. At either end they need not agree, for all series
    together.
    """
    count = len(covered)
    if count < 3:
        return []
    dates = np.arange(count)
    one = covered[np.r_[1, dates[:-2], count - 3]]
    other = covered[np.r_[2, dates[2:], count - 2]]
    short = (covered > 0) & (one == other) & (covered < SHORT * one)
    if ends_only:
        short[1:-1] = False
    for end in (0, -1):
        present = (covered[end] > 0) & (one[end] > 0) & (other[end] > 0)
        if covered[end, present].sum() < SHORT * min(one[end, present].sum(), other[end, present].sum()):
            short[end] |= present & (covered[end] < one[end])
    doubts = []
    for date in np.flatnonzero(short.any(1))[::-1][:3].tolist():
        j = int(short[date].argmax())
        remedy = {
            0: f"Leave it out with --since {calendar.label(1)}.",
            count - 1: f"Leave it out with --until {calendar.label(count - 2)}.",
        }.get(date, "Add what it lacks.")
        cause = (
            f"{calendar.label(date)} seems incomplete: for {quoted(series[j])} it has "
            f"{covered[date, j] / one[date, j]:.0%} of the rows or months of the dates beside it. {remedy}"
        )
        doubts.append(Doubt(cause, "incomplete", "it is whole"))
    return doubts


def _refined(key: Ints, values: np.ndarray) -> Ints:
    """A number from 0 for each distinct pair."""
    ranks = np.unique(values, return_inverse=True)[1]
    return np.unique(key * (ranks.max() + 1) + ranks, return_inverse=True)[1]
