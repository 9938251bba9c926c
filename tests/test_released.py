"""Files of every released format still open whole. Each folder of released/ is as that release wrote it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from samples import assert_feasible

import msplan
from msplan.cli.main import main
from msplan.problem.check import badly_served, schedule_fault

RELEASED = Path(__file__).parent / "released"
FOLDERS = sorted(RELEASED.iterdir())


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


@pytest.mark.parametrize(
    "stored", sorted(RELEASED.glob("*/*/checkpoint.npz")), ids=lambda path: "/".join(path.parts[-3:-1])
)
def test_a_checkpoint_resumes_by_its_own_method_and_loses_nothing(stored, tmp_path):
    shutil.copytree(stored.parent, tmp_path / "out")
    instance = msplan.read_instance(stored.parents[1] / stored.parent.name.replace("result", "instance"))
    before = msplan.read_result(tmp_path / "out", instance)
    after = msplan.solve(instance, method=before.method, out=tmp_path / "out", resume=True, work_limit=1)
    assert after.objective <= before.objective * (1 + 1e-12)
    assert after.lower_bound >= before.lower_bound * (1 - 1e-12)


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/result/cases.json")), ids=lambda path: path.parts[-3])
def test_the_report_shows_stored_cases(stored, tmp_path):
    assert main(["report", str(stored.parents[1] / "instance"), str(stored.parent), "--out", str(tmp_path)]) == 0
    names = [row.partition(",")[0] for row in stored.with_suffix(".csv").read_text().splitlines()[2:]]
    assert len(names) == 4
    assert all(name in (tmp_path / "report.html").read_text().replace("<wbr/>", "") for name in names)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_the_independent_checker_accepts_the_result(folder, check_plan):
    check_plan(folder / "instance", folder / "result")
