"""The extensive form as an MPS or LP file, in the instance's own money and with readable names."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import highspy
import numpy as np

from msplan.files.atomic import check_writable, replace_files
from msplan.methods import highs
from msplan.methods.footprint import check_memory
from msplan.methods.matrix import Matrix, extensive_matrix
from msplan.methods.program import Program, Scale, build_program, choose_scale
from msplan.problem.decisions import decision_map
from msplan.problem.errors import InputError, MsplanError
from msplan.problem.instance import Instance
from msplan.structure.capacity import tighten
from msplan.structure.cover import cover_cuts, no_cuts
from msplan.structure.feasibility import check_feasible

LONGEST_NAME = 60  # three of them stay within the 255 characters that solvers take


def export(instance: Instance, path: str | os.PathLike[str], model: str = "multistage", plain: bool = False) -> float:
    """Write the model to `path`, which ends in .mps or .lp. `plain` leaves out the cover rows and tightened sizes.

    The objective is in the instance's money. Returns the amount of demand that a flow of 1 stands for.
    """
    file = Path(path)
    if file.suffix.lower() not in (".mps", ".lp") or file.is_dir():
        raise InputError(f"cannot export to {file}: give a file whose name ends in .mps or .lp.")
    decisions = decision_map(instance.tree, model)
    check_writable(file.parent)
    check_memory(instance, model, "ef", None, 1, 1)
    check_feasible(instance)
    instance = instance if plain else tighten(instance)
    money, amount = choose_scale(instance)
    cuts = (no_cuts if plain else cover_cuts)(instance, decisions)
    # A power of two, so that the objective's coefficients come back as they were given.
    program = build_program(instance, decisions, cuts, Scale(float(2 ** np.round(np.log2(money))), amount))
    matrix = extensive_matrix(program)
    solver = highs.load(matrix, True, money=1 / program.scale.money)
    lp = solver.getLp()
    lp.col_names_, lp.row_names_ = _names(instance, model, program, matrix)
    lp.model_name_ = _identifiers([instance.name])[0]
    highs.checked(solver.passModel(lp), "name the model")

    def write(target: Path) -> None:
        draft = target.with_name(f"model{file.suffix.lower()}")
        failed = solver.writeModel(str(draft)) == highspy.HighsStatus.kError
        if failed or not _is_whole(draft):
            raise MsplanError(f"cannot write all of {file}. Is the disk full?")
        draft.replace(target)

    replace_files(file.parent, {file.name: write})
    return program.scale.amount


def _is_whole(path: Path) -> bool:
    """HiGHS does not notice a write that fails."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 16))
        return file.read().split()[-1:] in ([b"ENDATA"], [b"end"])


def _names(instance: Instance, model: str, program: Program, matrix: Matrix) -> tuple[list[str], list[str]]:
    nodes, sites, clients = map(_identifiers, (instance.tree.nodes, instance.facilities, instance.customers))
    deciders = nodes if model == "multistage" else [f"stage{t + 1}" for t in program.decisions.stage]
    risky = [nodes[n] for n in matrix.risky]

    def grid(kind: str, firsts: Sequence[str], seconds: Sequence[object]) -> list[str]:
        return [f"{kind}({first},{second})" for first in firsts for second in seconds]

    flows = [
        f"flow({nodes[n]},{sites[i]},{clients[j]})" if i < len(sites) else f"unmet({nodes[n]},{clients[j]})"
        for n, i, j in np.transpose(matrix.routes).tolist()
    ]
    columns = {
        "units": grid("units", deciders, sites),
        "flows": flows,
        "thresholds": [f"threshold({node})" for node in nodes[: instance.tree.parents]],
        "excess": [f"tail_excess({node})" for node in risky],
    }
    rows = {
        "demand": grid("demand", nodes, clients),
        "capacity": grid("capacity", nodes, sites),
        "keep": grid("keep", deciders[1:], sites),
        "risk": [f"risk({node})" for node in risky],
        "cut": grid("cover", deciders, range(1, program.cuts.need.shape[1] + 1)),
    }
    return [n for block in matrix.columns_of for n in columns[block]], [
        n for block in matrix.rows_of for n in rows[block]
    ]


def _identifiers(names: Sequence[str]) -> list[str]:
    """Distinct names of letters, digits, points and underscores; a clash gets # and its position."""
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        plain = re.sub(r"[^A-Za-z0-9.]+", "_", letters)[:LONGEST_NAME]
        seen[f"{plain}#{position}" if plain in seen else plain] = None
    return list(seen)
