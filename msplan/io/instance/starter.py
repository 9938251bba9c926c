"""A small commented instance to start from, as a folder or a workbook."""

import csv
import io
import json
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from msplan.io.claim import claimed
from msplan.io.instance.destination import WITH_PATHS, files_of, sheet_marks, write_bytes
from msplan.problem.errors import InputError
from msplan.version import FORMAT


class Sheet(NamedTuple):
    comments: tuple[str, ...]  # they stand above the header, where any text is ignored
    rows: tuple[tuple[Any, ...], ...]


SETTINGS = (
    ("format", FORMAT, "The version of this layout. Leave it as it is."),
    ("name", "My first plan", "Shown in the log and the result."),
    ("risk_weight", 0.5, "The weight on the worst outcomes: 0 plans for the expected cost and 1 for the worst alone."),
    ("confidence", 0.8, "Which outcomes are the worst: 0.8 means the dearest 20% at each branching."),
    ("risk_measure", "nested", "nested judges an outcome by all the cost to come, and stagewise by one stage's."),
    ("discount_rate", 0.05, "Each stage's costs count 1/1.05 as much as those of the stage before. 0 turns this off."),
    ("salvage", True, "An order pays only for the part of its lifetime that lies inside the horizon."),
    ("gap", 0.001, "A solve ends once no plan can be cheaper by more than this share: 0.001 is 0.1%."),
    ("work_limit", 60, "Or it ends after this much work, with the best plan so far. A unit takes about a second."),
)
TABLES = {
    "facilities": Sheet(
        (
            "Where capacity can be built. It comes in whole units.",
            "maintenance_cost is paid in each stage for each unit held. build_cost is paid once for each unit ordered.",
            "unit_capacity is the demand that one unit serves in a stage. An empty max_units means no limit.",
            "lead_time is the number of stages from an order until its units serve. With 0 they serve at once.",
            "lifetime is the number of stages for which an ordered unit serves. An empty one means for ever.",
            "Lines above the header are ignored in every table.",
        ),
        (
            (
                "facility",
                "maintenance_cost",
                "unit_capacity",
                "build_cost",
                "initial_units",
                "max_units",
                "lead_time",
                "lifetime",
            ),
            ("North depot", 1200, 100, 3000, 1, 4, 0, 10),
            ("South depot", 500, 80, 1500, 1, None, 1, 6),
        ),
    ),
    "customers": Sheet(
        (
            "This table is optional. A customer with a shortage_cost may go unserved at that cost per unit of demand.",
            "All other demand must be met.",
        ),
        (("customer", "shortage_cost"), ("Harbour", None), ("Old Town", None), ("Airport", 60)),
    ),
    "costs": Sheet(
        ("The cost of serving one unit of demand on each route. A pair without a row has no route.",),
        (
            ("facility", "customer", "cost"),
            ("North depot", "Harbour", 2),
            ("North depot", "Old Town", 4.5),
            ("South depot", "Harbour", 6),
            ("South depot", "Old Town", 3),
            ("South depot", "Airport", 2.5),
        ),
    ),
    "limits": Sheet(
        (
            "This table is optional. A limit holds on every branch.",
            "It is of spend, ordered, units, capacity, reserve, opened, open, served or served_share.",
            "where names a facility, a site or a group; empty means all together.",
            "An empty stage means each stage, counted from 1.",
        ),
        (("limit", "of", "where", "stage", "min", "max"), ("budget", "spend", None, None, None, 5000)),
    ),
    "tree": Sheet(
        (
            "How the future may unfold. The node without a parent is today and its children are the next stage.",
            "The probabilities of a node's children sum to 1. Every branch must reach the last stage.",
        ),
        (
            ("node", "parent", "probability"),
            ("today", None, 1),
            ("slow", "today", 0.6),
            ("fast", "today", 0.4),
            ("slow-flat", "slow", 0.7),
            ("slow-rise", "slow", 0.3),
            ("fast-flat", "fast", 0.5),
            ("fast-boom", "fast", 0.5),
        ),
    ),
    "demand": Sheet(
        ("A row for each node of the tree and a column for each customer.",),
        (
            ("node", "Harbour", "Old Town", "Airport"),
            ("today", 90, 50, 20),
            ("slow", 100, 60, 25),
            ("fast", 150, 90, 50),
            ("slow-flat", 105, 60, 25),
            ("slow-rise", 140, 80, 40),
            ("fast-flat", 160, 95, 55),
            ("fast-boom", 260, 150, 100),
        ),
    ),
}


def write_starter(path: Path, force: bool = False) -> None:
    """Write a workbook if `path` ends in .xlsx, and otherwise a folder."""
    if path.suffix.lower() in (".xls", ".xlsm", ".ods", ".csv"):
        raise InputError(f"{path}: the starter is a folder or an .xlsx workbook, not a {path.suffix} file.")
    if path.suffix.lower() == ".xlsx":
        with claimed(path, [path.name], force=force, is_file=True) as output:
            book, saved = _workbook(), io.BytesIO()
            book.save(saved)  # on a full disk, openpyxl would leave its file open and complain later
            marks = sheet_marks(path, {sheet.title: sheet for sheet in book})
            output.write({path.name: partial(write_bytes, saved.getvalue())}, parts=marks)
        return
    with claimed(path, files_of(WITH_PATHS), force=force) as output:
        output.write({name: partial(write_bytes, text) for name, text in _texts().items()}, files_of(WITH_PATHS))


def _texts() -> dict[str, bytes]:
    texts = {"settings.toml": "\n".join(f"# {about}\n{key} = {json.dumps(value)}\n" for key, value, about in SETTINGS)}
    for name, sheet in TABLES.items():
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([*([f"# {line}"] for line in sheet.comments), *sheet.rows])
        texts[f"{name}.csv"] = text.getvalue()
    return {name: text.encode() for name, text in texts.items()}


def _workbook() -> Any:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book, remark = Workbook(), Font(italic=True, color="666666")
    book.remove(book.worksheets[0])
    page = book.create_sheet("settings")
    for key, value, about in SETTINGS:
        page.append([about])
        page.cell(page.max_row, 1).font = remark
        page.append([key, value])
    for name, sheet in TABLES.items():
        page = book.create_sheet(name)
        for row in [*([line] for line in sheet.comments), *sheet.rows]:
            page.append(row)
        for number in range(1, len(sheet.comments) + 1):
            page.cell(number, 1).font = remark
        for cell in page[len(sheet.comments) + 1]:
            cell.font = Font(bold=True)
    for page in book:
        for letter in "ABCDEFGH":
            page.column_dimensions[letter].width = 20
    return book
