"""Files of every released format still open whole. Each folder of released/ is as that version wrote it."""

import json
import shutil
from pathlib import Path

import pytest
from samples import assert_feasible

import msplan


@pytest.mark.parametrize("folder", sorted((Path(__file__).parent / "released").iterdir()), ids=lambda path: path.name)
def test_the_instance_the_result_and_the_checkpoint_open(folder, tmp_path):
    instance = msplan.read_instance(folder / "instance")
    stored = msplan.read_result(folder / "result", instance)
    assert_feasible(stored)
    assert stored.objective == pytest.approx(json.loads((folder / "result" / "summary.json").read_text())["objective"])
    shutil.copytree(folder / "result", tmp_path / "out")
    resumed = msplan.solve(instance, method="ph", bundles=2, out=tmp_path / "out", resume=True, time_limit=0)
    assert (resumed.plan.units == stored.plan.units).all()
    assert resumed.lower_bound == pytest.approx(stored.lower_bound)
