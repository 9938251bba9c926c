"""An analysis of one plan as a JSON file, which says what it belongs to."""

import json
from collections.abc import Sequence
from typing import Any

from msplan.io.atomic import Writer
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.settings import risk_settings
from msplan.problem.actions import first_decisions
from msplan.problem.result import Result
from msplan.version import FORMAT


def json_writer(base: Result, **tables: Sequence[Any]) -> Writer:
    """Each of the `tables` lists named tuples."""
    instance = base.instance
    content: dict[str, Any] = {"format": FORMAT, "instance": instance.name, "fingerprint": fingerprint(instance)}
    content |= risk_settings(instance) | {"model": base.model, **first_decisions(instance, base.plan.schedule)}
    content |= {name: [row._asdict() for row in rows] for name, rows in tables.items()}
    return lambda file: file.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
