"""Files of every released format still open whole. Each folder of released/ is as that version wrote it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from samples import assert_feasible

import msplan
from msplan.problem.check import badly_served, schedule_fault

FOLDERS = sorted((Path(__file__).parent / "released").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_the_instance_the_result_and_the_checkpoint_open(folder, tmp_path):
    instance = msplan.read_instance(folder / "instance")
    stored = msplan.read_result(folder / "result", instance)
    assert schedule_fault(instance, stored.plan.schedule, np.arange(len(instance.tree))) is None
    assert not badly_served(instance, stored.plan.units, stored.plan.flows).any()
    if not instance.extensions:
        assert_feasible(stored)
    assert stored.objective == pytest.approx(json.loads((folder / "result" / "summary.json").read_text())["objective"])
    shutil.copytree(folder / "result", tmp_path / "out")
    resumed = msplan.solve(instance, method="ph", bundles=2, out=tmp_path / "out", resume=True, time_limit=0)
    assert all(map(np.array_equal, resumed.plan.schedule, stored.plan.schedule))
    assert resumed.lower_bound == pytest.approx(stored.lower_bound)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_the_independent_checker_accepts_the_result(folder, check_plan):
    check_plan(folder / "instance", folder / "result")
