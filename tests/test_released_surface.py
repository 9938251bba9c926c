"""A program written against the released functions, arguments, flags and columns keeps working."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from samples import example
from surface import surface

import msplan

TESTS = Path(__file__).parent
SURFACES = [TESTS / "released_surface.json", *sorted(TESTS.glob("released/*/surface.json"))]


@pytest.fixture(params=SURFACES, ids=lambda path: path.parent.name)
def release(request):
    return json.loads(request.param.read_text())


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(surface()))


def test_functions_keep_their_arguments_and_gain_only_optional_ones(today, release):
    for name, released in release["functions"].items():
        now = today["functions"][name]
        positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert [each for each in released if each not in now] == [], name
        assert [
            each for each in now if each not in released and each[2] == "required" and each[1] != "VAR_KEYWORD"
        ] == [], name


def test_classes_and_summaries_keep_their_members(today, release):
    lost = {name: set(released) - set(today["members"][name]) for name, released in release["members"].items()}
    assert {name: members for name, members in lost.items() if members} == {}


def test_commands_keep_their_flags(today, release):
    for flag, released in release["flags"].items():
        now = today["flags"][flag]
        assert now["required"] <= released["required"], flag
        assert now["nargs"] == released["nargs"], flag
        assert set(released["choices"]) <= set(now["choices"]), flag
    commands = {flag.rpartition(" ")[0] for flag in release["flags"]}
    new = {flag: now for flag, now in today["flags"].items() if flag not in release["flags"]}
    assert [flag for flag, now in new.items() if now["required"] and flag.rpartition(" ")[0] in commands] == []


def test_tables_keep_their_columns_in_their_places(today, release):
    assert {name: today["columns"][name][: len(released)] for name, released in release["columns"].items()} == release[
        "columns"
    ]


def test_an_instance_still_takes_and_gives_a_matrix_of_costs():
    instance = example()
    assert instance.cost.tolist() == [[[10]], [[10]]]
    assert msplan.solve(dataclasses.replace(instance, cost=instance.cost * 2)).objective == 3750 + 1250
    names = [
        name
        for name in json.loads(SURFACES[0].read_text())["members"]["Instance"]
        if isinstance(getattr(instance, name, None), np.ndarray | tuple | str)
    ]
    again = msplan.Instance(tree=instance.tree, **{name: getattr(instance, name) for name in names})
    assert msplan.solve(again).objective == 3750
