"""What-if cases, from a `WhatIf` or from cases.json, if they belong to the plan being reported."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, get_type_hints

from msplan.analysis.whatif.answers import FILE, Answer, WhatIf
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.tables.text import read_json
from msplan.problem.actions import first_decisions
from msplan.problem.errors import InputError
from msplan.problem.result import Result
from msplan.report.provenance import check_data, check_risk, check_stored

Cases: TypeAlias = WhatIf | Sequence[Answer] | str | os.PathLike[str]


def cases_from(given: Cases, result: Result) -> Sequence[Answer]:
    """Raises `InputError` if the cases have another base than `result`."""
    if isinstance(given, str | os.PathLike):
        return _read(Path(given) if Path(given).is_file() else Path(given) / FILE, result)
    if not isinstance(given, WhatIf):
        return given
    base = given.results["base"]
    check_data("what_if", fingerprint(base.instance), result.instance)
    check_risk("what_if", base.instance, result.instance)
    _check_base("what_if", base.model, first_decisions(base.instance, base.plan.schedule), result)
    return given.answers


def _read(path: Path, result: Result) -> list[Answer]:
    values = read_json(path, str(path))
    check_stored(str(path), values, result.instance, "what-if")
    _check_base(str(path), values.get("model"), values, result)
    rows = values.get("cases")
    if not (isinstance(rows, list) and rows and all(map(_is_answer, rows))):
        raise InputError(f'{path}: the key "cases" is missing or has an unusable value. Run msplan what-if again.')
    return [Answer(*(row[key] for key in Answer._fields)) for row in rows]


def _is_answer(row: Any) -> bool:
    if not isinstance(row, dict) or not all(
        isinstance(row.get(k, ...), kind) for k, kind in get_type_hints(Answer).items()
    ):
        return False
    needed = ("expected_cost", "ordered_now", "tail_cost", "difference") * (row["objective"] is not None)
    return all(row[key] is not None for key in needed) and all(
        math.isfinite(v) for v in row.values() if type(v) is float
    )


def _check_base(source: str, model: object, decisions: Mapping[str, Any], result: Result) -> None:
    own = first_decisions(result.instance, result.plan.schedule)
    if model != result.model or any(decisions.get(key) != values for key, values in own.items()):
        raise InputError(
            f"{source}: the base of these cases is another plan, so their regrets do not hold for this one. "
            "Run msplan what-if with --plan."
        )
