"""Whether an analysis was made on the data and the risk settings of the plan being reported."""

from typing import Any

import numpy as np

from msplan.io.instance.fingerprint import has_fingerprint
from msplan.io.settings import Settings
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.risk import risk_in_words

KEYS = {"format": int | float, "fingerprint": str, "risk_weight": int | float | list, "confidence": int | float | list}


def check_stored(source: str, values: Any, instance: Instance, command: str) -> None:
    """`values` come from a JSON file that `command` wrote."""
    for key, kind in KEYS.items():
        if not (isinstance(values, dict) and isinstance(values.get(key), kind)):
            raise InputError(
                f'{source}: the key "{key}" is missing or has an unusable value. Run msplan {command} again.'
            )
        if key == "format":
            Settings(source, values).check_format()
    check_data(source, values["fingerprint"], instance)
    check_risk(source, Settings(source, values).apply_stored_risk(instance), instance)


def check_data(source: str, given: str, instance: Instance) -> None:
    if not has_fingerprint(instance, given):
        raise InputError(f'{source}: this was computed on other data than those of the instance "{instance.name}".')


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
