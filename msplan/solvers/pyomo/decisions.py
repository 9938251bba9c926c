"""A scenario's decisions as a Pyomo model for the user's rules, and the rows that those rules come to."""

import logging
import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.repn import generate_standard_repn

from msplan.problem.errors import InputError, MsplanError
from msplan.problem.instance import Instance
from msplan.problem.own_rules import OPEN, QUANTITIES
from msplan.problem.schedule import arriving_units
from msplan.problem.schema import LARGEST
from msplan.problem.words import listing

Rule = Callable[[Any], object]
ALLOWED = "Rules are linear constraints on units, ordered, added, retired, removed and open."
OF_THE_FLOWS = ("flow", "service_cost", "stage_cost", "cost", "objective", "threshold", "excess")
HARMLESS = (pyo.Constraint, pyo.Expression, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Block, pyo.Suffix)


class Row(NamedTuple):
    """The terms add up to `least` or more. Each is a quantity, a stage, an item and a factor."""

    name: str
    least: float
    terms: tuple[tuple[int, int, int, float], ...]


def scenario_rows(instance: Instance, path: Sequence[int], rule: Rule) -> list[Row]:
    """What `rule` adds to the scenario along the nodes of `path`. Anything but linear rows raises InputError."""
    model, where = _decisions(instance, path), f'in the scenario of node "{instance.tree.nodes[path[-1]]}"'
    own = {id(model.component(name)): kind for kind, name in enumerate(QUANTITIES)}
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            rule(model)
            for component in model.component_objects(active=True):
                if component.ctype not in HARMLESS and id(component) not in own:
                    raise InputError(f'"{component.name}" is a new {component.ctype.__name__}. {ALLOWED}')
            return [row for name, body, *ends in _relations(model) for row in _rows(name, body, ends, own)]
    except MsplanError as error:
        raise InputError(f"the rules are refused {where}: {error}") from None
    except (Exception, SystemExit) as error:
        if isinstance(error, AttributeError) and error.name in OF_THE_FLOWS and error.obj is model:
            cause = f"{error.name} rests on the flows, which msplan chooses at least cost. {ALLOWED}"
            raise InputError(f"the rules are refused: {cause} For a rule on flows, use a limit on served.") from None
        raise failure(f"the rules failed {where}", error, rule) from error


def failure(lead: str, error: BaseException, source: object) -> InputError:
    """An error in the user's code, with its last line in the file of `source`, a function or a file's name."""
    function = getattr(source, "func", source)  # of a partial
    file = getattr(getattr(function, "__code__", None), "co_filename", source)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    place = f", at line {lines[-1]} of {file}" if lines else ""
    return InputError(f"{lead}{place}: {type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}.")


def _decisions(instance: Instance, path: Sequence[int]) -> Any:
    """Its components have the names and the indices of `scenario_creator`'s, and are made as they are used."""
    model, stages, facilities = pyo.ConcreteModel(), range(len(path)), range(len(instance.facilities))
    for kind, name in enumerate(QUANTITIES):
        items = range(len(instance.sites.names)) if kind == OPEN else facilities
        model.add_component(
            name, pyo.Var(pyo.RangeSet(0, len(stages) - 1), pyo.RangeSet(0, len(items) - 1), dense=False)
        )
    model.instance, model.path = instance, list(path)
    model.added, model.retired = (_Turnover(model, leaving) for leaving in (False, True))
    return model


class _Turnover:
    """The units that enter service, or whose life ends, as an expression for each stage and facility."""

    def __init__(self, model: Any, leaving: bool) -> None:
        self._instance, self._ordered, self._leaving = model.instance, model.ordered, leaving

    def __getitem__(self, index: tuple[int, int]) -> Any:
        instance, (t, i) = self._instance, index
        self._ordered[t, i]  # which refuses a wrong index
        arrived, expired = (np.r_[table[:, i], -1].tolist() for table in (instance.arrived, instance.expired))
        owned, placed = arriving_units(instance)[t, i], range(max(arrived[t - 1], expired[t]) + 1, arrived[t] + 1)
        if self._leaving:
            owned -= instance.owned_units[t, i] - instance.owned_units[max(t - 1, 0), i]
            placed = range(expired[t - 1] + 1, min(expired[t], arrived[t - 1]) + 1)
        return sum((self._ordered[stage, i] for stage in placed), 0 * self._ordered[t, i]) + float(owned)


def _relations(model: Any) -> Iterator[tuple[str, Any, float | None, float | None]]:
    """The constraints, and any variable that was fixed or bounded, each with its name and its two ends."""
    fixed = []
    for variable in (each for name in QUANTITIES for each in model.component(name).values()):
        if variable.fixed:
            fixed.append((variable.name, variable, variable.value, variable.value))
            variable.unfix()  # or it would count as a number in the constraints
        if variable.bounds != (None, None):
            fixed.append((variable.name, variable, *variable.bounds))
    yield from fixed
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        yield constraint.name, constraint.body, constraint.lb, constraint.ub


def _rows(name: str, body: Any, ends: Sequence[float | None], own: dict[int, int]) -> Iterator[Row]:
    form = generate_standard_repn(body, quadratic=False)
    if not form.is_linear():
        raise InputError(f'"{name}" is not linear. {ALLOWED}')
    if strangers := [each.name for each in form.linear_vars if id(each.parent_component()) not in own]:
        raise InputError(f'"{name}" holds {listing(strangers, 3)}, which this scenario does not have. {ALLOWED}')
    terms = sorted(
        (own[id(variable.parent_component())], int(variable.index()[0]), int(variable.index()[1]), float(factor))
        for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True)
        if factor
    )
    for end, sign in zip(ends, (1, -1), strict=True):
        if end is None or sign * (least := end - float(form.constant)) == -math.inf:
            continue
        if not all(abs(figure) <= LARGEST for figure in (least, *(term[-1] for term in terms))):
            raise InputError(f'"{name}" holds a figure that is not a number from {-LARGEST:g} to {LARGEST:g}.')
        yield Row(name, sign * least + 0.0, tuple((kind, t, i, sign * factor) for kind, t, i, factor in terms))
