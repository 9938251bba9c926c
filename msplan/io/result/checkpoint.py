"""A checkpoint: one NumPy archive of plain arrays, with a JSON header that says which problem they belong to."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from msplan.io.instance.fingerprint import fingerprint
from msplan.io.instance.migration import (
    IMPLIED,
    as_it_is_now,
    as_it_was_meant,
    keeps_cuts,
    stored_schedule,
    why_outdated,
)
from msplan.problem.arrays import Floats
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, Plan, plan_from_costs
from msplan.problem.result import Result, Step
from msplan.problem.schedule import Schedule
from msplan.problem.start import Start
from msplan.version import FORMAT


class Checkpoint(NamedTuple):
    method: str
    plan: Plan
    lower_bound: float
    steps: list[Step]
    prices: dict[str, Floats]
    state: dict[str, np.ndarray]  # the method's own
    work: float
    is_served: bool  # whether the plan has its flows


def write_checkpoint(result: Result, state: dict[str, np.ndarray], with_flows: bool, path: Path) -> None:
    """Without the flows, a solve that resumes works them out again."""
    header = {"format": FORMAT, "method": result.method, "lower_bound": result.lower_bound}
    header["work"] = result.work
    arrays: dict[str, Any] = {
        **result.plan.schedule._asdict(),
        "node_cost": result.plan.node_cost,
        "demand": result.instance.total_demand,
        "steps": np.array(result.steps, float).reshape(-1, len(Step._fields)),
    }
    flows = result.plan.flows._asdict() if with_flows else {}
    for group, members in (("flows", flows), ("prices", result.hints), ("state", state)):
        arrays |= {f"{group}.{name}": array for name, array in members.items()}
    arrays["header"] = json.dumps(
        header | _problem(result.instance, result.model, result.revise) | {"arrays": list(arrays)}
    )
    with path.open("wb") as file:
        np.savez(file, **arrays)


def read_checkpoint(path: Path, instance: Instance, model: str, revise: Sequence[int] = ()) -> Checkpoint | Start:
    """Read a checkpoint of this very problem. Of one whose proof no longer holds, only the plan is left, as a start."""
    remedy = "Solve without --resume to start again, or choose another --out."
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if archive.zip.testzip():  # reading an array checks its sum only if it gets to the last byte
                raise ValueError(path)
            header = json.loads(archive["header"].item())
            if header["format"] > FORMAT:
                raise InputError(f"{path} has format {header['format']}, from a newer msplan. Upgrade msplan.")
            stored, wanted, meant = IMPLIED | header, _problem(instance, model, revise), instance
            if header["format"] < FORMAT and (former := as_it_was_meant(instance, header)):
                meant, stored = former, stored | {key: wanted[key] for key in ("fingerprint", "risk_measure")}
            _same_problem(path, stored, wanted, remedy)

            def group(name: str) -> dict[str, np.ndarray]:
                return {key.partition(".")[2]: archive[key] for key in header["arrays"] if key.startswith(f"{name}.")}

            if header["format"] < FORMAT:
                schedule = stored_schedule(meant, archive["units"], archive.get("ordered"), archive.get("open"))
            else:
                schedule = Schedule._make(archive[name] for name in Schedule._fields)
            if cause := why_outdated(meant):
                return Start(as_it_is_now(meant, schedule)[1], words=f"from the stored plan alone: {cause}")
            flows = group("flows")
            plan = plan_from_costs(
                instance, schedule, Flows(**flows) if flows else Flows.join([]), archive["node_cost"]
            )
            steps = [Step(row[0], int(row[1]), *row[2:]) for row in archive["steps"].tolist()]
            state = group("state") if keeps_cuts(instance, header) else {}
            prices, work = group("prices"), float(header.get("work", 0))
            return Checkpoint(header["method"], plan, header["lower_bound"], steps, prices, state, work, bool(flows))
    except InputError:
        raise
    except Exception as error:  # damage can trip any layer: the archive, an array's header, or ours
        cause = error.strerror if isinstance(error, OSError) and error.strerror else "it is cut short or damaged"
        raise InputError(f"cannot resume from {path}: {cause}. {remedy}") from None


def read_hints(path: Path) -> dict[str, Floats]:
    """The prices and each node's demand, whatever the problem. A solve does without them if they cannot be read."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            names = (name for name in archive.files if name == "demand" or name.startswith("prices."))
            return {name.removeprefix("prices."): np.nan_to_num(np.atleast_1d(archive[name]) * 1.0) for name in names}
    except Exception:
        return {}


def _problem(instance: Instance, model: str, revise: Sequence[int]) -> dict[str, Any]:
    return {
        "rules": instance.rules and instance.rules.digest,
        "fingerprint": fingerprint(instance),
        "model": model,
        "revise": list(revise),
        "risk_measure": instance.risk_measure,
        "risk_weight": instance.risk_weight[1:].tolist(),
        "confidence": instance.confidence[1:].tolist(),
    }


def _same_problem(path: Path, stored: dict[str, Any], wanted: dict[str, Any], remedy: str) -> None:
    for key, value in wanted.items():
        if stored[key] != value:
            others = {"fingerprint": "a different instance", "rules": "other rules" if stored["rules"] else "no rules"}
            what = others.get(key, f"{key} {stored[key]}, not {value}")
            raise InputError(f"cannot resume from {path}: it was made for {what}. {remedy}")
