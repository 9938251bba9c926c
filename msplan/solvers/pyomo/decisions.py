"""A scenario's decisions as a Pyomo model for the user's rules, and the rows that those rules come to."""

import logging
import math
import traceback
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.repn import generate_standard_repn

from msplan.problem.errors import InputError, MsplanError
from msplan.problem.instance import Instance
from msplan.problem.own_rules import OPEN, QUANTITIES
from msplan.problem.schedule import arriving_units
from msplan.problem.schema import LARGEST
from msplan.problem.words import listing
from msplan.solvers.pyomo.slips import nothing_replaced, refuse_attributes, refuse_unattached, refuse_unstated

Rule = Callable[[Any], object]
ALLOWED = "Rules are linear constraints on units, ordered, added, retired, removed and open."
OF_THE_FLOWS = ("flow", "service_cost", "stage_cost", "cost", "objective", "threshold", "excess")
HARMLESS = (pyo.Constraint, pyo.Expression, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Block, pyo.Suffix)


class Row(NamedTuple):
    """The terms add up to `least` or more. Each is a quantity, a stage, an item and a factor."""

    name: str
    least: float
    terms: tuple[tuple[int, int, int, float], ...]


def scenario_rows(instance: Instance, paths: Iterable[Sequence[int]], rule: Rule) -> Iterator[list[Row]]:
    """What `rule` adds to the scenario along each path of nodes. Anything but linear rows raises InputError.

    The variables are dense, or a slice would miss those not yet used. They take long to make, so they pass on from
    one scenario's model to the next unless the rule has fixed or bounded any.
    """
    variables = dict[str, Any]()
    for path in paths:
        model = _decisions(instance, path, variables)
        yield _added_rows(model, rule, variables)
        for variable in variables.values():
            model.del_component(variable)


def _added_rows(model: Any, rule: Rule, variables: dict[str, Any]) -> list[Row]:
    where = f'in the scenario of node "{model.instance.tree.nodes[model.path[-1]]}"'
    own = {id(variables[name]): kind for kind, name in enumerate(QUANTITIES)}
    try:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            with nothing_replaced(model):
                returned = rule(model)
            refuse_unattached(model, returned)
            _refuse_other_components(model, own)
            return [row for name, body, *ends in _relations(model, variables) for row in _rows(name, body, ends, own)]
    except MsplanError as error:
        raise InputError(f"the rules are refused {where}: {error}") from None
    except (Exception, SystemExit) as error:
        if isinstance(error, AttributeError) and error.name in OF_THE_FLOWS and error.obj is model:
            cause = f"{error.name} rests on the flows, which msplan chooses at least cost. {ALLOWED}"
            raise InputError(f"the rules are refused: {cause} For a rule on flows, use a limit on served.") from None
        raise failure(f"the rules failed {where}", error, rule) from error


def _refuse_other_components(model: Any, own: dict[int, int]) -> None:
    for component in model.component_objects(active=True):
        if component.ctype not in HARMLESS and id(component) not in own:
            raise InputError(f'"{component.name}" is a new {component.ctype.__name__}. {ALLOWED}')
        if component.ctype is pyo.Suffix and component.local_name == "sosno":
            raise InputError(f'"{component.name}" declares special ordered sets. {ALLOWED}')


def failure(lead: str, error: BaseException, source: object) -> InputError:
    """An error in the user's code, with its last line in the file of `source`, a function or a file's name."""
    function = getattr(source, "func", source)  # of a partial
    file = getattr(getattr(function, "__code__", None), "co_filename", source)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    place = f", at line {lines[-1]} of {file}" if lines else ""
    return InputError(f"{lead}{place}: {type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}.")


def _decisions(instance: Instance, path: Sequence[int], variables: dict[str, Any]) -> Any:
    """Its components have the names and the indices of `scenario_creator`'s. Any that `variables` lacks are made."""
    model = pyo.ConcreteModel()
    for kind, name in enumerate(QUANTITIES):
        if name not in variables:
            variables[name] = pyo.Var(
                range(len(path)), range(len(instance.sites.names if kind == OPEN else instance.facilities))
            )
        model.add_component(name, variables[name])
    model.instance, model.path = instance, list(path)
    model.added = _Turnover(model, _added)
    model.retired = _Turnover(model, _retired)
    return model


class _Turnover:
    """An expression for each stage and facility, which is made only when a rule asks for it."""

    def __init__(self, model: Any, expression: Callable[[Any, int, int], Any]) -> None:
        self._model, self._expression = weakref.proxy(model), expression

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return iter(self._model.ordered)

    def __getitem__(self, index: tuple[Any, Any]) -> Any:
        orders = self._model.ordered[index]  # which refuses a wrong index
        if any(isinstance(part, slice) for part in index):
            return [self[order.index()] for order in orders]
        return self._expression(self._model, *index) + 0 * orders  # a constraint needs a variable


def _added(model: Any, t: int, i: int) -> Any:
    """The units that enter service."""
    arrived, expired = _last_orders(model.instance, i)
    placed = range(max(arrived[t - 1], expired[t]) + 1, arrived[t] + 1)
    return sum(model.ordered[stage, i] for stage in placed) + float(arriving_units(model.instance)[t, i])


def _retired(model: Any, t: int, i: int) -> Any:
    """The units whose life ends. One that was removed before is not among them."""
    instance = model.instance
    if t and instance.removes[i]:
        return model.units[t - 1, i] + _added(model, t, i) - model.removed[t, i] - model.units[t, i]
    arrived, expired = _last_orders(instance, i)
    placed = range(expired[t - 1] + 1, min(expired[t], arrived[t - 1]) + 1)
    growth = instance.owned_units[t, i] - instance.owned_units[max(t - 1, 0), i]
    return sum(model.ordered[stage, i] for stage in placed) + float(arriving_units(instance)[t, i] - growth)


def _last_orders(instance: Instance, i: int) -> tuple[list[int], list[int]]:
    """By each stage, the last one whose orders have arrived, and have expired. The -1 at the end is for t - 1 = -1."""
    return [*instance.arrived[:, i].tolist(), -1], [*instance.expired[:, i].tolist(), -1]


def _relations(model: Any, variables: dict[str, Any]) -> Iterator[tuple[str, Any, float | None, float | None]]:
    """The constraints, and any variable that was fixed or bounded, each with its name and its two ends."""
    fixed: list[tuple[str, Any, float | None, float | None]] = []
    for name in QUANTITIES:
        count = len(fixed)
        refuse_attributes(variables[name])
        for variable in variables[name].values():
            refuse_unstated(variable)
            if variable.fixed:
                fixed.append((variable.name, variable, variable.value, variable.value))
                variable.unfix()  # or it would count as a number in the constraints
            if variable.bounds != (None, None):
                fixed.append((variable.name, variable, *variable.bounds))
        if len(fixed) > count:
            del variables[name]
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
