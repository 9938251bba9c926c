"""Whether an analysis was made on the data, the risk settings and the first decisions of the plan being reported."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from msplan.io.instance.fingerprint import fingerprint
from msplan.io.instance.migration import holds_for
from msplan.io.settings import Settings
from msplan.io.tables.text import read_json
from msplan.problem.actions import first_decisions
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.risk import risk_in_words
from msplan.version import FORMAT

KEYS = {"format": int | float, "fingerprint": str, "risk_weight": int | float | list, "confidence": int | float | list}


def check_stored(source: str, values: Any, instance: Instance, command: str) -> None:
    """`values` come from a JSON file that `command` wrote."""
    for key, kind in KEYS.items():
        if not (isinstance(values, dict) and isinstance(values.get(key), kind)):
            raise unusable(source, key, command)
        if key == "format":
            Settings(source, values).check_format()
    if values["format"] == FORMAT:
        check_data(source, values["fingerprint"], instance)
    elif not holds_for(instance, values):
        raise InputError(
            f'{source}: this was computed on other data than those of the instance "{instance.name}", or by an earlier '
            f"msplan that gave them another meaning. Run msplan {command} again."
        )
    check_risk(source, Settings(source, values).apply_stored_risk(instance), instance)


def check_data(source: str, given: str, instance: Instance) -> None:
    if given != fingerprint(instance):
        data = f'on other data than those of the instance "{instance.name}"'
        raise InputError(f"{source}: this was computed {data}, or under other rules than the plan.")


def check_risk(source: str, given: Instance, instance: Instance) -> None:
    weighed = instance.risk_weight > 0  # elsewhere the confidence has no effect
    if (
        not np.array_equal(given.risk_weight, instance.risk_weight)
        or (given.confidence != instance.confidence)[weighed].any()
        or (given.risk_measure != instance.risk_measure and weighed.any())
    ):
        raise InputError(
            f"{source}: this was computed with other risk settings ({risk_in_words(given)}) "
            f"than the plan ({risk_in_words(instance)})."
        )


def check_same_problem(source: str, given: Instance, instance: Instance) -> None:
    check_data(source, fingerprint(given), instance)
    check_risk(source, given, instance)


class Analysis(NamedTuple):
    """A command whose answers hold for one plan only, and the JSON file that it writes."""

    command: str
    file: str
    mismatch: str  # what to say if its base is another plan

    def check(self, source: str, base: Result, result: Result) -> None:
        check_same_problem(source, base.instance, result.instance)
        self._check_base(source, base.model, first_decisions(base.instance, base.plan.schedule), result)

    def read(self, given: str | os.PathLike[str], result: Result, **kinds: type[NamedTuple]) -> list[tuple[Any, ...]]:
        """The rows under each key of `kinds`, from the file or its folder."""
        path = Path(given) if Path(given).is_file() else Path(given) / self.file
        values = read_json(path, str(path))
        check_stored(str(path), values, result.instance, self.command)
        self._check_base(str(path), values.get("model"), values, result)
        for key, kind in kinds.items():
            if not (isinstance(values.get(key), list) and all(_is_row(row, kind) for row in values[key])):
                raise unusable(path, key, self.command)
        return [tuple(_row(row, kind) for row in values[key]) for key, kind in kinds.items()]

    def _check_base(self, source: str, model: object, decisions: Mapping[str, Any], result: Result) -> None:
        own = first_decisions(result.instance, result.plan.schedule)
        if (
            model != result.model
            or "first_orders" not in decisions
            or any(decisions.get(key, values) != values for key, values in own.items())
        ):
            raise InputError(f"{source}: {self.mismatch}")


def unusable(source: object, key: str, command: str) -> InputError:
    return InputError(f'{source}: the key "{key}" is missing or has an unusable value. Run msplan {command} again.')


def _is_row(row: Any, kind: Any) -> bool:
    """A field with a default may be missing, as it is from the files of earlier releases."""
    if not isinstance(row, dict) or not all(abs(v) < 1e300 for v in row.values() if type(v) in (int, float)):
        return False
    given = kind._field_defaults | row
    return all(
        isinstance(value := given.get(key, ...), hint) or (type(value) is int and isinstance(0.0, hint))
        for key, hint in get_type_hints(kind).items()
    )


def _row(row: Mapping[str, Any], kind: Any) -> Any:
    return kind(**{key: row[key] for key in kind._fields if key in row})
