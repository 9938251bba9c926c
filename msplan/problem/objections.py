"""Data that can be read, but that would give the plan of another problem than the user's."""

from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.undefined import undefined_parts


def refuse_doubtful(instance: Instance) -> None:
    """Raise InputError unless the instance may be solved. It can be read, and its stored results open, either way."""
    if objections := [*instance.objections, *undefined_parts(instance)]:
        raise InputError("\n".join(objections))
