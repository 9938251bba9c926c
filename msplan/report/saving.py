"""The value of multistage, from a `Value` or from value.json, if it belongs to the plan being reported."""

import math
import os
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from msplan.io.instance.fingerprint import fingerprint, has_fingerprint
from msplan.io.settings import Settings
from msplan.io.tables.text import read_json
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.risk import risk_in_words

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
    _check_data("value", fingerprint(own), instance)
    _check_risk("value", own, instance)
    verdict = (value.vms_low, value.vms_high, value.recommendation, value.perfect_information)
    return Saving(value.two_stage.objective, multistage, *verdict)


def saving_beside(plan: Path, instance: Instance) -> tuple[Saving | None, str]:
    """The value in a result folder, if there is one that fits; otherwise the reason for leaving it out, if any."""
    try:
        return _read(plan / FILE, instance) if (plan / FILE).exists() else None, ""
    except InputError as error:
        return None, f"{error} The report leaves it out."


def _read(path: Path, instance: Instance) -> Saving:
    values = read_json(path, str(path))

    def field(key: str, kind: Any = int | float) -> Any:
        found = values
        for part in key.split("."):
            found = found.get(part) if isinstance(found, dict) else None
        if not isinstance(found, kind) or (isinstance(found, float) and not math.isfinite(found)):
            raise InputError(f'{path}: the key "{key}" is missing or has an unusable value. Run msplan value again.')
        return found

    def figure(key: str) -> float:
        """Where a model has no plan, its cost and the ends of the interval that depend on it are null."""
        planless = any(isinstance(one, dict) and one.get("objective", 0) is None for one in map(values.get, MODELS))
        found = field(key, int | float | NoneType if planless else int | float)
        return math.inf if found is None else found

    settings = Settings(str(path), values)
    field("format")
    settings.check_format()
    _check_data(str(path), field("fingerprint", str), instance)
    for key in ("risk_weight", "confidence"):
        field(key, int | float | list)
    _check_risk(str(path), settings.apply_stored_risk(instance), instance)
    foresight = "perfect_information"
    return Saving(
        figure("two_stage.objective"),
        figure("multistage.objective") if values.get("multistage") else None,
        figure("vms_low"),
        figure("vms_high"),
        field("recommendation", str),
        (field(f"{foresight}.low"), field(f"{foresight}.high")) if values.get(foresight) else None,
    )


def _check_data(source: str, given: str, instance: Instance) -> None:
    if not has_fingerprint(instance, given):
        raise InputError(f'{source}: this was computed on other data than those of the instance "{instance.name}".')


def _check_risk(source: str, given: Instance, instance: Instance) -> None:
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
