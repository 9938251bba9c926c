"""The orders, the sites and the model of a stored result and its checkpoint."""

import json
from dataclasses import replace

import numpy as np
import pytest

from msplan import InputError, read_instance, read_result, solve
from msplan.io.result.checkpoint import read_checkpoint


@pytest.fixture
def out(tmp_path):
    return tmp_path / "plan"


@pytest.fixture
def solved(planner, out):
    return solve(read_instance(planner), "adaptive", "ef", revise=(3,), out=out)


def test_the_schedule_survives_in_the_result_and_the_checkpoint(solved, out):
    again = read_result(out, replace(solved.instance, risk_measure="stagewise"))
    assert (again.revise, again.instance.nested, again.objective) == ((3,), True, pytest.approx(solved.objective))
    checkpoint = read_checkpoint(out / "checkpoint.npz", solved.instance, "adaptive", (3,))
    for plan in (again.plan, checkpoint.plan):
        assert all(map(np.array_equal, plan.schedule, solved.plan.schedule))
    assert json.loads((out / "summary.json").read_text())["format"] == 4
    for name, frame in (("capacity", solved.capacity), ("sites", solved.sites)):
        assert (out / f"{name}.csv").read_text() == frame.to_csv(index=False, lineterminator="\n")
    assert list(solved.capacity)[-5:] == ["added", "units", "ordered", "retired", "removed"]


@pytest.mark.usefixtures("reference", "solved")
def test_the_independent_checker_accepts_the_result(planner, out, check_plan):
    check_plan(planner, out)


def test_a_checkpoint_of_another_problem_is_refused(solved, out):
    instance, path = solved.instance, out / "checkpoint.npz"
    for other, revise, cause in (
        (instance, (2,), r"revise \[3\], not \[2\]"),
        (replace(instance, risk_measure="stagewise"), (3,), "risk_measure nested, not stagewise"),
        (replace(instance, limits=()), (3,), "a different instance"),
    ):
        with pytest.raises(InputError, match=cause):
            read_checkpoint(path, other, "adaptive", revise)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("sites.csv", "low,Quay,1", "low,Quay,0", "a site never closes"),
        ("sites.csv", "low,Quay,1\n", "", 'no row for "Quay" at node "low"'),
        ("capacity.csv", "ordered", "orders", '"ordered" is missing'),
        ("summary.json", '"revise": [\n    3', '"revise": [\n    "x"', "summary.json: revise has"),
        ("summary.json", '"nested"', "{}", "risk_measure is"),
    ],
)
def test_a_damaged_result_is_refused(solved, out, edit, file, old, new, cause):
    edit(out / file, old, new)
    with pytest.raises(InputError, match=cause):
        read_result(out, solved.instance)
