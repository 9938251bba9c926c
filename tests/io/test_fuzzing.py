"""Whatever is done to a file, reading it gives an answer or an InputError. MSPLAN_FUZZ multiplies the trials."""

import os
import random
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from operations import OPERATIONS, random_operations

import msplan
from msplan.io.instance.assemble import HEADINGS
from msplan.problem.objections import vouched
from msplan.problem.rules import Existing, Limit

TRIALS = 60 * int(os.environ.get("MSPLAN_FUZZ", 1))
CELLS = [
    "", " ", "-1", "0", "1", "1.0", "1/0", "1/3", "½", "²", "٣", "1e999", "1e-320", "nan", "inf", "9" * 400, "1,5",
    "'=x", '"', "\0", "NA", "2020", "2020-13-01", "25:61", "12:00", "true", "[]", "[[1]]", "{a=1}", "%", "($)",
    "stage", "node", "hour", "customer", "facility", "cost", "demand", "path", "probability", "lat", "Unnamed: 0", "\n",
    "1979-05-27",
]  # fmt: skip
YEARS = range(2016, 2024)
HISTORIES = [
    ("when,who,sold\n" + "".join(f"{y},{w},{y - 2000}\n" for y in YEARS for w in "abc"), ("when", "who", "sold")),
    ("when,a,b\n" + "".join(f"{y}-01-01 0{h}:00,{y - 2000},3\n" for y in YEARS for h in (1, 2)), ("when", None, None)),
    ("who," + ",".join(map(str, YEARS)) + "\na" + ",5" * 8 + "\nb" + ",7" * 8, (None, "who", None)),
]


def damaged(text, rng):
    rows = [re.split("[,=]", line) for line in text.splitlines()]
    for _ in range(rng.randint(1, 3)):
        row = rows[0] if rng.random() < 0.3 else rng.choice(rows)
        k, action = rng.randrange(len(row)), rng.randrange(8)
        if action < 3:
            row[k] = rng.choice(CELLS)
        elif action == 3:
            rows.insert(rng.randrange(len(rows)), list(row))
        elif action == 4:
            rows = rows[: rng.randint(1, len(rows))]
        elif action == 5:
            rows = [other[:k] + other[k + 1 :] or [""] for other in rows]
        elif action == 6:
            cell = rng.choice(CELLS)
            rows = [[*other[:k], rng.choice(CELLS) if other is rows[0] else cell, *other[k:]] for other in rows]
        else:
            rows = [list(column) for column in zip(*rows, strict=False)]
    return "\n".join(("=" if " = " in text else ",").join(row) for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "operations"),
    [("settings.toml", False), *((f"{key}.csv", operations) for key in HEADINGS for operations in (False, True))],
)
def test_instances(planner, name, operations):
    if operations or not (planner / name).exists():
        base = random_operations(0, OPERATIONS, ["existing", "sites", "nodes"])
        dated = replace(
            base, stage_years=(2020, 2025, 2026)[: base.tree.stages], salvage=True, removal_cost=np.ones(1),
            closing_cost=np.ones(1), existing=(*base.existing, Existing(0, 0, first_year=2021, last_year=2030)),
            limits=(*base.limits, Limit("grant", "opened", max=2, since=1)),
        )  # fmt: skip
        msplan.write_instance(dated, planner, force=True)
    rng, text, refused = random.Random(name), (planner / name).read_text(encoding="utf-8"), 0
    for _ in range(TRIALS):
        (planner / name).write_text(damaged(text, rng), encoding="utf-8")
        try:
            vouched(msplan.read_instance(planner))  # which looks for every doubt
        except msplan.InputError:
            refused += 1
    assert 0 < refused < TRIALS


@pytest.mark.parametrize("shape", range(len(HISTORIES) + 1))
def test_histories_and_paths(tmp_path, shape, monkeypatch):
    monkeypatch.setattr("msplan.forecast.fitting.MOST_PATHS", 50)
    paths = "path,stage,a,b\n" + "".join(f"{p},{t},{p * t},2\n" for p in range(4) for t in (1, 2, 3))
    text, (date, customer, demand) = [*HISTORIES, (paths, (None,) * 3)][shape]
    rng, file, read = random.Random(shape), tmp_path / "table.csv", []
    for _ in range(TRIALS):
        file.write_text(damaged(text, rng), encoding="utf-8")
        options = {
            "date": date,
            "customer": customer,
            "demand": demand,
            "measure": rng.choice(["last", "peak", "mean"]),
        }
        with suppress(msplan.InputError):
            read.append(
                msplan.tree_from_paths(file, 2) if text is paths else msplan.fit(file, stages=2, branches=2, **options)
            )
    assert 0 < len(read) < TRIALS
    assert all((forecast.node_demand >= 0).all() for forecast in read)
