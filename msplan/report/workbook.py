"""The whole plan as an Excel workbook."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from msplan.analysis.explain.reasons import Reasons
from msplan.analysis.whatif.answers import Answer
from msplan.io.result.tables import capacity_table, site_table
from msplan.problem.arrays import Names
from msplan.problem.instance import Instance
from msplan.problem.performance import service_by_stage
from msplan.problem.result import Result
from msplan.problem.triggers import trigger_columns
from msplan.report import rules, words
from msplan.report.against import Against, Measure
from msplan.report.long_sheets import length
from msplan.report.reasons import NONE
from msplan.report.saving import Saving
from msplan.report.sheets import (
    DECIMAL,
    SHARE,
    TEXT,
    WHOLE,
    Column,
    Share,
    add_long_table,
    add_sheet,
    add_table,
    new_workbook,
    put,
)
from msplan.report.summary_sheet import summary
from msplan.report.tables import build_now, remove_now
from msplan.version import __version__

NAME_WIDTH = 26
BUILD = [
    Column("facility", TEXT, NAME_WIDTH),
    *(Column(title, WHOLE) for title in ("held", "added", "units")),
    *(Column(title, DECIMAL) for title in ("capacity", "build cost", "maintenance cost")),
]
ORDER = [Column("ordered", WHOLE), Column("in service from stage", WHOLE)]
REMOVE = [
    Column("facility", TEXT, NAME_WIDTH),
    *(Column(title, WHOLE) for title in ("held", "removed", "units")),
    Column("removal cost", DECIMAL),
]
LIMITS = [
    *(Column(title, TEXT, NAME_WIDTH) for title in ("limit", "of", "where")),
    Column("stage", WHOLE, 10),
    *(Column(title, DECIMAL) for title in ("min", "max", "lowest", "highest", "least room")),
    Column("at node", TEXT, NAME_WIDTH),
]


TRIGGERS = [
    *(Column(title, DECIMAL) for title in ("demand from", "demand to")),
    Column("probability", SHARE),
    Column("facility", TEXT, NAME_WIDTH),
    *(Column(title, WHOLE) for title in ("ordered", "removed")),
    Column("site", TEXT, NAME_WIDTH),
    *(Column(title, WHOLE) for title in ("opened", "closed")),
]
SERVICE = [
    Column("stage", WHOLE, 10),
    *(Column(title, SHARE) for title in ("served", "at worst")),
    *(Column(title, TEXT, NAME_WIDTH) for title in ("at node", "busiest period")),
    *(Column(title, SHARE) for title in ("served then", "capacity used then")),
]
CASES = [
    Column("case", TEXT, NAME_WIDTH),
    *(Column(key.replace("_", " "), WHOLE if key == "ordered_now" else DECIMAL) for key in Answer._fields[1:8]),
    *(Column(key.replace("_", " "), TEXT) for key in Answer._fields[8:12]),
    *(Column(key.replace("_", " "), DECIMAL) for key in Answer._fields[12:16]),
    Column("title", TEXT, NAME_WIDTH),
]
REASONS = [
    Column("question", TEXT),
    Column("subject", TEXT, NAME_WIDTH),
    *(Column(title, DECIMAL) for title in ("difference", "low", "high")),
    Column("note", TEXT, NAME_WIDTH),
]
ALTERNATIVES = [Column("excess", DECIMAL), Column("changes", TEXT, 72), Column("folder", TEXT, NAME_WIDTH)]
AGREEMENT = [
    Column("facility", TEXT, NAME_WIDTH),
    *(Column(title, WHOLE) for title in ("ordered", "least", "most")),
    Column("proven", TEXT),
]
AGAINST = [Column("item", TEXT, 36), *(Column(title, DECIMAL) for title in ("this plan", "your plan", "difference"))]


def write_workbook(
    path: Path,
    result: Result,
    saving: Saving | None,
    cases: Sequence[Answer] = (),
    against: Against | None = None,
    reasons: Reasons = NONE,
) -> None:
    tables, builds = _long_tables(result), build_now(result)
    counts = {title: length(table["node"]) for title, table in tables.items()}
    with new_workbook(path) as (book, waiting):
        book.set_properties({"author": f"msplan {__version__}"})
        sheet = add_sheet(book, "Summary", [Column("item", TEXT, 36), Column("value", TEXT, 72)])
        for row, (label, value, number_format) in enumerate(summary(result, saving, counts), 1):
            put(sheet, row, 0, label, None)
            put(sheet, row, 1, value, book.add_format({"num_format": number_format, "align": "left", "text_wrap": 1}))
        columns = BUILD + ORDER
        add_table(book, "Build now", columns, (build[: len(columns)] for build in builds), len(builds))
        if removals := remove_now(result):
            add_table(book, "Remove now", REMOVE, removals, len(removals))
        for title, table in tables.items():
            add_long_table(book, waiting, title, [_column(*column) for column in table.items()], list(table.values()))
        if usages := rules.usages(result, by_stage=True):
            add_table(book, "Limits", LIMITS, (_limit_row(result.instance, usage) for usage in usages), len(usages))
        if service := service_by_stage(result.instance, result.plan):
            columns = SERVICE if result.instance.periods else SERVICE[:4]
            add_table(book, "Service", columns, (row[: len(columns)] for row in service), len(service))
        if triggers := list(zip(*trigger_columns(result.instance, result.plan.schedule).values(), strict=True)):
            rows = (["" if cell is None else cell for cell in row] for row in triggers)
            add_table(book, "Next stage", TRIGGERS[: len(triggers[0])], rows, len(triggers))
        analyses: dict[str, tuple[list[Column], Sequence[Sequence[Any]]]] = {
            "What if": (CASES, cases),
            "Against": (AGAINST, list(map(_measure_row, against.measures if against else ()))),
            "Reasons": (REASONS, reasons.reasons),
            "Alternatives": (ALTERNATIVES, reasons.alternatives),
            "Agreement": (AGREEMENT, reasons.agreement),
        }
        for title, (columns, found) in analyses.items():
            if found:
                add_table(book, title, columns, (list(map(_cell, row)) for row in found), len(found))


def _long_tables(result: Result) -> dict[str, dict[str, Names | np.ndarray]]:
    instance, tables = result.instance, {"Capacity": capacity_table(result)}
    for title in ("Flows", "Supplies") if instance.supply else ("Flows",):
        flows = result.flow_table(to_hubs=title == "Supplies")
        node = flows["node"]
        assert isinstance(node, Names)
        tables[title] = {"node": node, "stage": instance.tree.stage[node.positions] + 1, **flows}
    if instance.site or (instance.sites.undecided | instance.sites.closable).any():
        tables["Sites"] = site_table(result)
    return tables


def _cell(value: Any) -> str | float:
    return np.nan if value is None else ("no", "yes")[value] if isinstance(value, bool) else value


def _measure_row(measure: Measure) -> tuple[str | float, ...]:
    figures = measure.plan, measure.own, measure.plan - measure.own
    return measure.label, *map(Share if measure.kind == "share" else float, figures)


def _limit_row(instance: Instance, usage: rules.Usage) -> tuple[str | float, ...]:
    limit, kind = usage.limit, Share if usage.limit.of in words.SHARES else float
    figures = map(kind, (limit.min, limit.max, usage.low, usage.high, usage.room))
    return limit.name, limit.of + words.qualifiers(instance, limit), limit.where, usage.stage, *figures, usage.node


def _column(title: str, values: Names | np.ndarray) -> Column:
    if isinstance(values, Names):
        return Column(title, TEXT, NAME_WIDTH)
    return Column(title, WHOLE, 10) if values.dtype.kind == "i" else Column(title, DECIMAL)
