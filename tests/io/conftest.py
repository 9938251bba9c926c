import shutil
from pathlib import Path

import numpy as np
import pytest

import msplan
from msplan.problem.completion import schedule_from_units
from msplan.problem.objections import refuse_doubtful
from msplan.problem.plan import Flows, price_plan
from msplan.problem.result import Step

SCENARIOS = Path(__file__).resolve().parents[2] / "scenarios"


@pytest.fixture
def depots(tmp_path):
    """A copy of the instance with every feature of the basic model, but with units that keep their size."""
    table = shutil.copytree(SCENARIOS / "depots", tmp_path / "depots") / "facilities.csv"
    table.write_text(table.read_text().replace("Lacey,,500,60", "Lacey,,500,75"))
    return table.parent


@pytest.fixture
def objection():
    """Why an instance may not be solved, or nothing."""

    def objection(instance):
        try:
            refuse_doubtful(instance)
        except msplan.InputError as error:
            return str(error)
        return ""

    return objection


@pytest.fixture
def charging(tmp_path):
    return shutil.copytree(SCENARIOS / "us-charging", tmp_path / "charging")


@pytest.fixture
def edit():
    def edit(path, old, new):
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new, 1), encoding="utf-8")

    return edit


@pytest.fixture
def result(depots):
    """A feasible plan for the depots that no solver made: ample units, and one route for each customer."""
    instance = msplan.read_instance(depots)
    node, customer = np.divmod(np.arange(instance.demand.size), 4)
    amount = (instance.demand * [1, 1, 1, 1 / 3]).ravel()
    flows = Flows(node, np.array([1, 0, 2, 1])[customer], customer, amount)
    plan = price_plan(instance, schedule_from_units(instance, np.tile([3.0, 8, 3], (len(instance.tree), 1))), flows)
    steps = (Step(0.25, 0, -np.inf, np.inf), Step(0.5, 1, 1000.0, plan.objective))
    details = {"rounds": np.int64(3), "first": np.inf}
    return msplan.Result(instance, "multistage", "ef", msplan.Status.FEASIBLE, plan, 1000.0, 0.5, 2, steps, details)


@pytest.fixture
def planner(tmp_path):
    """A copy of the instance with sites, lead times, lifetimes, existing units and limits."""
    return shutil.copytree(SCENARIOS.parent / "tests" / "released" / "2" / "instance", tmp_path / "planner")
