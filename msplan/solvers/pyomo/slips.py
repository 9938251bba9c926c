"""What Pyomo lets a rule do, but would leave the plan free of a constraint that the user wrote."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import GeneratorType
from typing import Any
from unittest.mock import patch

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.kernel.base import ICategorizedObject

from msplan.problem.errors import InputError

OWN_NAMES = "Give each constraint a name or an index of its own, or add them to a pyo.ConstraintList."
ATTACH = "Attach each constraint to the scenario, as in scenario.cap = pyo.Constraint(expr=scenario.units[0, 0] <= 5)."

_turn = threading.RLock()  # the watch is set on Pyomo's classes, which all threads share


@contextmanager
def nothing_replaced(model: Any) -> Iterator[None]:
    """Refuse a second constraint under one name or index. Pyomo keeps no trace of the first, so this watches."""
    stated: dict[int, Any] = {}

    def assign(block: Any, name: str, value: object) -> None:
        old = vars(block).get(name)
        replaces = isinstance(old, pyo.Constraint | pyo.Block | pyo.Var) and isinstance(value, Component)
        if replaces and value is not old and block.model() is model:
            raise InputError(f'"{name}" is assigned twice, and the second would replace the first. {OWN_NAMES}')
        plain_assign(block, name, value)

    def state(constraint: Any, expr: object) -> None:
        if id(constraint) in stated and constraint.model() is model:
            raise InputError(f'"{constraint.name}" is set twice, and the second would replace the first. {OWN_NAMES}')
        plain_state(constraint, expr)  # which calls itself for a tuple
        stated[id(constraint)] = constraint

    with _turn:
        plain_assign, plain_state = BlockData.__setattr__, ConstraintData.set_value
        with patch.object(BlockData, "__setattr__", assign), patch.object(ConstraintData, "set_value", state):
            yield


def refuse_unattached(model: Any, returned: object) -> None:
    """A constraint counts only as a component of the model, and not as a plain attribute or the rule's result."""
    if _holds_stray(returned, model):
        raise InputError(f"the function returns a constraint or a model that is no part of the scenario. {ATTACH}")
    for block in model.block_data_objects(active=True):
        for name, value in vars(block).items():
            if not name.startswith("_") and _holds_stray(value, model):
                raise InputError(f'"{name}" holds a constraint, but is no pyo.Constraint itself. {ATTACH}')


def refuse_attributes(variables: Any) -> None:
    """On an indexed variable as a whole, Pyomo takes these for attributes of the user's own."""
    for name in (
        name for name in ("lb", "ub", "lower", "upper", "bounds", "fixed", "value") if name in vars(variables)
    ):
        raise InputError(f"{variables.name}.{name} binds nothing. Use setlb, setub or fix, as in units.setub(5).")


def refuse_unstated(variable: Any) -> None:
    """What was done to a variable must come to a fixed value or to bounds. All of them take whole values."""
    if variable.fixed and variable.value is None:
        raise InputError(f"{variable.name} is fixed without a value. Give one, as in {variable.name}.fix(0).")
    if not variable.fixed and variable.value is not None:
        remedy = f"To hold it there, write {variable.name}.fix({variable.value})."
        raise InputError(f"{variable.name} is given a value, which binds nothing. {remedy}")
    if variable.domain is not pyo.Reals and not _is_unbroken(variable.domain):
        raise InputError(
            f"the domain of {variable.name} is not a plain range of whole numbers, so no linear constraint states it. "
            "Give it bounds. For orders in packs, make the pack the facility's unit."
        )


def _is_unbroken(domain: Any) -> bool:
    """Whether it holds every whole number between its ends."""
    low, high, step = domain.get_interval()
    return step == 0 or (step == 1 and all(end is None or end % 1 == 0 for end in (low, high)))


def _holds_stray(value: object, model: Any) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple | GeneratorType):
        return any(_holds_stray(item, model) for item in value)
    if isinstance(value, pyo.Constraint | pyo.Block):
        return value.model() is not model
    if isinstance(value, RelationalExpression):
        return not any(row.expr is value for row in model.component_data_objects(pyo.Constraint))
    return isinstance(value, ICategorizedObject)  # of pyomo.kernel, whose objects no model of this kind takes up
