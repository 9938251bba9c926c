"""Write the page and the workbook together."""

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from msplan.io.claim import Output, Place, claimed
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
    force: bool = False,
) -> tuple[Path, Path]:
    """Write report.html and plan.xlsx into the folder `path`, both or neither, and return their paths.

    A `path` that ends in .html names the page, and the workbook goes beside it. `value` adds the value of multistage:
    a `Value`, or the folder of a value.json, for the same data and risk settings as `result`. `what_if` adds
    cases likewise: a `WhatIf`, or the folder of a cases.json, whose base has the first decisions of `result`.
    `reasons` is an `Explanation` of that plan, or the folder of a reasons.json. `against` is a plan to compare with:
    a `Result` of the same data and risk settings, or its folder.
    A file that msplan did not write, or that has been changed since, is replaced only with `force`.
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
    with claimed_for_report(path, force) as output:
        text = render_page(result, saving, workbook.name, cases, own, found)
        writers = {
            workbook.name: lambda file: write_workbook(file, result, saving, cases, own, found),
            page.name: lambda file: file.write_text(text, encoding="utf-8"),
        }
        output.write(writers)
    return page, workbook


def claimed_for_report(path: Place, force: bool, inputs: Iterable[Place] = ()) -> AbstractContextManager[Output]:
    page, workbook = report_paths(path)
    return claimed(path, [page.name, workbook.name], force=force, inputs=inputs, is_file=page == Path(path))


def report_paths(path: Place) -> tuple[Path, Path]:
    """Where the page and the workbook go."""
    page = Path(path) if Path(path).suffix.lower() == ".html" else Path(path) / PAGE
    return page, page.with_name(WORKBOOK)
