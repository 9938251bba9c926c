"""The rows of the user's own rules, which a result keeps because its bound holds only under them."""

import json
from pathlib import Path

import numpy as np

from msplan.problem.errors import InputError
from msplan.problem.own_rules import BY_ROW, BY_TERM, OwnRules

RULES = "msplan-rules.npz"


def write_rules(rules: OwnRules, path: Path) -> None:
    arrays = {name: getattr(rules, name) for name in (*BY_ROW, *BY_TERM)}
    with path.open("wb") as file:
        np.savez(file, header=json.dumps([rules.names, rules.sites, rules.alike]), **arrays)


def read_rules(path: Path, digest: object) -> OwnRules:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            names, sites, alike = json.loads(archive["header"].item())
            rules = OwnRules(tuple(names), tuple(sites), alike, *(archive[name] for name in (*BY_ROW, *BY_TERM)))
            if rules.digest == digest:
                return rules
    except Exception:  # damage can trip any layer
        pass
    raise InputError(f"{path}: the result was solved under rules, but this file of them is missing or damaged.")
