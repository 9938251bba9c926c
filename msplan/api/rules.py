"""From the user's function on Pyomo models to the instance's own rules."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from msplan.io.wording import quoted, suggestion
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.own_rules import OPEN, OwnRules
from msplan.runtime.world import World
from msplan.solvers.pyomo.decisions import Row, Rule, failure, scenario_rows

Placed = dict[tuple[int, Row], int]  # each distinct row with its node, and the scenarios that have it


def with_rules(job: World, instance: Instance, rule: Rule) -> Instance:
    """Every rank calls this, and passes its share of the scenarios to `rule`."""
    if not callable(rule):
        raise InputError(f"rules is {rule!r}; it must be a function that takes a scenario's Pyomo model.")
    plain, tree = replace(instance, rules=None), instance.tree
    with job.workers(job.size, 1) as workers:
        assert workers
        own: Placed | InputError
        try:
            own = _placed(plain, tree.parents + np.array(workers.share(len(tree) - tree.parents), int), rule)
        except InputError as error:
            own = error
        parts = workers.exchange(own) if job.size > 1 else [own]
    found: Placed = {}
    for part in parts:
        if isinstance(part, InputError):
            raise part
        for key, count in part.items():
            found[key] = found.get(key, 0) + count
    if not found:
        raise InputError(
            "the rules add no constraint to any scenario. Attach each to the model, as in "
            "model.cap = pyo.Constraint(expr=model.units[0, 0] <= 5)."
        )
    rules = _as_arrays(instance, found)
    if instance.rules and instance.rules.digest != rules.digest:
        raise InputError(
            "the instance holds other rules already, from the solve that it came from. Start from the instance as it "
            "was read, and add all the constraints in one function."
        )
    return replace(instance, rules=rules)


def _placed(instance: Instance, leaves: np.ndarray, rule: Rule) -> Placed:
    found: Placed = {}
    paths = instance.tree.paths(leaves).tolist()
    for path, rows in zip(paths, scenario_rows(instance, paths, rule), strict=True):
        for row in dict.fromkeys(rows):
            key = path[max((term[1] for term in row.terms), default=0)], row
            found[key] = found.get(key, 0) + 1
    return found


def _as_arrays(instance: Instance, found: Placed) -> OwnRules:
    tree, names = instance.tree, {name: k for k, name in enumerate(dict.fromkeys(row.name for _, row in found))}
    keys, scenarios = sorted(found, key=lambda key: key[0]), dict[Row, int]()
    for (_, row), count in found.items():
        scenarios[row] = scenarios.get(row, 0) + count
    node, lengths = np.array([node for node, _ in keys]), [len(row.terms) for _, row in keys]
    terms = np.array([term for _, row in keys for term in row.terms], float).reshape(-1, 4)
    quantity, stage, item = np.ascontiguousarray(terms[:, :3].T, np.int64)
    place = node.repeat(lengths)
    for _ in range(tree.stages - 1):
        place = np.where(tree.stage[place] > stage, tree.parent[place], place)
    return OwnRules(
        names=tuple(names),
        sites=tuple(np.unique(item[quantity == OPEN]).tolist()),
        alike=set(scenarios.values()) == {len(tree) - tree.parents},
        name=np.array([names[row.name] for _, row in keys]),
        node=node,
        least=np.array([row.least for _, row in keys]),
        row=np.arange(len(keys)).repeat(lengths),
        quantity=quantity,
        place=place,
        item=item,
        factor=terms[:, 3].copy(),
    )


def function_in_file(given: str) -> Rule:
    """`given` is FILE:NAME, or just FILE for the function `rules`. The file is run, as Python would import it."""
    file, colon, name = given.rpartition(":")
    if Path(given).is_file() or not (colon and name.isidentifier()):
        file, name = given, "rules"
    if not Path(file).is_file():
        raise InputError(f"--rules: there is no file {quoted(file)}.")
    sys.path.append(str(Path(file).resolve().parent))  # for the modules beside it
    try:
        members = runpy.run_path(file, run_name="msplan_rules")
    except (Exception, SystemExit) as error:
        raise failure(f"{file} cannot be run", error, file) from error
    if not callable(function := members.get(name)):
        own = [key for key, value in members.items() if getattr(value, "__module__", "") == "msplan_rules"]
        hint = suggestion(name, own) or (f" Name one, as in --rules {file}:{own[0]}" if own else "")
        raise InputError(f"{file} has no function {quoted(name)}.{hint}")
    return function
