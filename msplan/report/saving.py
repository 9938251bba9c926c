"""The value of multistage, from a `Value` or from value.json, if it belongs to the plan being reported."""

import math
import os
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, Any, NamedTuple

from msplan.io.tables.text import read_json
from msplan.problem.instance import Instance
from msplan.report.provenance import check_same_problem, check_stored, unusable

if TYPE_CHECKING:
    from msplan.analysis.verdict import Value

FILE = "value.json"
MODELS = ("two_stage", "multistage")


class Saving(NamedTuple):
    """What adapting capacity to demand saves lies between `low` and `high`. The cost of no plan is inf."""

    two_stage: float
    multistage: float | None
    low: float
    high: float
    recommendation: str
    perfect_information: tuple[float, float] | None


def saving_from(value: "Value | Saving | str | os.PathLike[str]", instance: Instance) -> Saving:
    """Raises `InputError` if the value is that of other data or other risk settings than `instance`'s."""
    if isinstance(value, Saving):
        return value
    if isinstance(value, str | os.PathLike):
        return _read(Path(value) if Path(value).is_file() else Path(value) / FILE, instance)
    own, multistage = value.two_stage.instance, value.multistage.objective if value.multistage else None
    check_same_problem("value", own, instance)
    verdict = (value.vms_low, value.vms_high, value.recommendation, value.perfect_information)
    return Saving(value.two_stage.objective, multistage, *verdict)


def _read(path: Path, instance: Instance) -> Saving:
    values = read_json(path, str(path))

    def field(key: str, kind: Any = int | float) -> Any:
        found = values
        for part in key.split("."):
            found = found.get(part) if isinstance(found, dict) else None
        if not isinstance(found, kind) or (isinstance(found, float) and not math.isfinite(found)):
            raise unusable(path, key, "value")
        return found

    def figure(key: str) -> float:
        """Where a model has no plan, its cost and the ends of the interval that depend on it are null."""
        planless = any(isinstance(one, dict) and one.get("objective", 0) is None for one in map(values.get, MODELS))
        found = field(key, int | float | NoneType if planless else int | float)
        return math.inf if found is None else found

    check_stored(str(path), values, instance, "value")
    foresight = "perfect_information"
    return Saving(
        figure("two_stage.objective"),
        figure("multistage.objective") if values.get("multistage") else None,
        figure("vms_low"),
        figure("vms_high"),
        field("recommendation", str),
        (field(f"{foresight}.low"), field(f"{foresight}.high")) if values.get(foresight) else None,
    )
