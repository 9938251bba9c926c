"""Write the page and the workbook together."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from msplan.io.atomic import check_writable, replace_files
from msplan.problem.errors import InputError
from msplan.problem.result import Result
from msplan.report.saving import Saving, saving_from

if TYPE_CHECKING:
    from msplan.analysis.verdict import Value
    from msplan.report.cases import Cases
    from msplan.report.reasons import Explained

PAGE, WORKBOOK = "report.html", "plan.xlsx"


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    value: "Value | Saving | str | os.PathLike[str] | None" = None,
    what_if: "Cases | None" = None,
    against: Result | str | os.PathLike[str] | None = None,
    reasons: "Explained | None" = None,
) -> tuple[Path, Path]:
    """Write report.html and plan.xlsx into the folder `path`, both or neither, and return their paths.

    A `path` that ends in .html names the page, and the workbook goes beside it. `value` adds the value of multistage:
    a `Value`, or the folder of a value.json, for the same data and risk settings as `result`. `what_if` adds
    cases likewise: a `WhatIf`, or the folder of a cases.json, whose base has the first decisions of `result`.
    `reasons` is an `Explanation` of that plan, or the folder of a reasons.json. `against` is a plan to compare with:
    a `Result` of the same data and risk settings, or its folder.
    """
    from msplan.report.against import against_from
    from msplan.report.cases import cases_from
    from msplan.report.page import render_page
    from msplan.report.reasons import NONE, reasons_from
    from msplan.report.workbook import write_workbook

    page, workbook = report_paths(path)
    saving = None if value is None else saving_from(value, result.instance)
    cases = () if what_if is None else cases_from(what_if, result)
    own = None if against is None else against_from(against, result)
    found = NONE if reasons is None else reasons_from(reasons, result)
    text = render_page(result, saving, workbook.name, cases, own, found)
    writers = {
        workbook.name: lambda file: write_workbook(file, result, saving, cases, own, found),
        page.name: lambda file: file.write_text(text, encoding="utf-8"),
    }
    replace_files(page.parent, writers)
    return page, workbook


def report_paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Where the page and the workbook go. Raises `InputError` if they could not be written there."""
    page = Path(path) if Path(path).suffix.lower() == ".html" else Path(path) / PAGE
    workbook = page.with_name(WORKBOOK)
    check_writable(page.parent)
    for target in (page, workbook):
        if target.is_dir():
            raise InputError(f"cannot write to {target}: it is a folder.")
    return page, workbook
