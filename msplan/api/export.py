"""`export`: the extensive form as an MPS or LP file, for any other solver."""

import math
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.io.claim import claimed
from msplan.io.export.writer import FORMATS, write_model
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.runtime.footprint import check_memory


def export(
    instance: Instance,
    path: str | os.PathLike[str],
    model: str = "multistage",
    plain: bool = False,
    *,
    revise: Sequence[int] = (),
    force: bool = False,
) -> float:
    """Write the model to `path`, which ends in .mps or .lp. `plain` leaves out the cover rows and tightened sizes.

    `model` and `revise` are as in `solve`, and the objective is in the instance's money, less any revenue.
    A file that msplan did not write, or that has been changed since, is replaced only with `force`.
    Returns the amount of demand that a flow of 1 stands for; for a product, divide it by its load.
    """
    file = Path(path)
    if file.suffix.lower() not in FORMATS or file.is_dir():
        raise InputError(f"cannot export to {file}: give a file whose name ends in .mps or .lp.")
    refuse_doubtful(instance)
    decisions = decision_map(instance.tree, model, revise)
    with claimed(path, [file.name], force=force, is_file=True) as output:
        check_memory(instance, "ef", None, 1, 1)
        parts = build_model(instance, decisions, cuts=not plain, oversize=math.inf if plain else 1)
        check_feasible(parts)
        output.write({file.name: partial(write_model, parts)})
    return parts.scale.amount
