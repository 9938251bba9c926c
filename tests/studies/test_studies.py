import os
import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from jobs import mpiexec, patched, run

from msplan.cli.main import main
from msplan.runtime.options import Options
from msplan.studies import measures
from msplan.studies.catalogue import STUDIES
from msplan.studies.design import Setting, Solver, Task
from msplan.studies.runner import dealt

pytestmark = pytest.mark.slow

INSTANCES = int(os.environ.get("MSPLAN_STUDY_INSTANCES", "12"))
# A study whose tasks take no time, and leave a trace in the file `calls`.
COUNTING = """
import os, dataclasses
from msplan.studies.catalogue import STUDIES
def measure(instance, solver, options):
    with open("calls", "a") as file:
        file.write(instance.name + "\\n")
    if len(open("calls").readlines()) == int(os.environ.get("AT", 0)):
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
    return {"rvms": 0.2, "rvms_lb": 0.1, "rvms_lb1": 0.1, "rvms_ub": 0.3, "gap": 0.0}
real = STUDIES["tightness"]
STUDIES["tightness"] = dataclasses.replace(real, measure=measure, report=lambda t: real.report(t)._replace(charts={}))
"""
STUDY = ["study", "tightness", "--out", "out", "--instances", "4"]


@pytest.fixture
def calls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(STUDIES, "tightness", STUDIES["tightness"])
    exec(COUNTING, {})
    return lambda: (tmp_path / "calls").read_text().split()


def test_means_agree_with_the_published_ones(reference):
    """The reference gives no deviation for the bounds, so ours stands for both samples'."""
    for published in pd.read_csv(reference / "studies.csv").itertuples():
        setting = Setting(published.tree, published.stages, published.branches, sigma=published.sigma)
        instances = (setting.build(Task(setting, Solver(), k + 1).seed(1), {}) for k in range(INSTANCES))
        ours = pd.DataFrame(measures.value(one, Solver(), Options(work_limit=60, threads=1)) for one in instances)
        for name in ("rvms", "rvms_lb", "rvms_ub"):
            theirs = published.rvms_sd if name == "rvms" else ours[name].std()
            error = np.sqrt(ours[name].var() / INSTANCES + theirs**2 / published.instances)
            assert abs(ours[name].mean() - getattr(published, f"{name}_mean")) <= 3.5 * error, (setting, name)


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in ("branches", "stages", "risk-weight")])
def test_each_kind_of_study_writes_tables_and_charts(name, tmp_path, monkeypatch):
    study = STUDIES[name]
    monkeypatch.setitem(STUDIES, name, replace(study, settings=study.settings[:1]))
    network = []
    if study.settings[0].pattern:
        (tmp_path / "places.csv").write_text("name,lat,lon,pop\nA,40,-80,90000\nB,35,-100,50000\n")
        network = ["--sites", str(tmp_path / "places.csv"), "--cities", str(tmp_path / "places.csv")]
    out = tmp_path / "out"
    assert main(["study", name, "--out", str(out), "--instances", "1", "--gap", "0.01", *network]) == 0
    assert len(pd.read_csv(out / "instances.csv")) == len(STUDIES[name].tasks(1))
    assert pd.read_csv(out / "summary.csv").worst_gap.between(0, 0.05).all()
    assert {chart.read_bytes()[:4] for chart in out.glob("*.png")} == {b"\x89PNG"}


def test_every_task_has_its_own_file_and_is_dealt_once():
    for study in STUDIES.values():
        tasks = study.tasks(3)
        assert len({task.key for task in tasks}) == len(tasks)
        for hands in (1, 2, 11, len(tasks) + 1):
            assert sorted(task for hand in range(hands) for task in dealt(tasks, hand, hands)) == sorted(tasks)


def test_ranks_continue_a_killed_study_and_repeat_only_the_lost_task(calls, tmp_path):
    assert run(*patched(COUNTING), *STUDY, AT="4", SIGNAL=str(int(signal.SIGKILL))).returncode == -signal.SIGKILL
    done = run(*mpiexec(2), *patched(COUNTING), *STUDY)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("8 tasks, 5 still to do, on 2 ranks") == 1
    assert (len(calls()), len(set(calls()))) == (9, 8)
    assert len(pd.read_csv(tmp_path / "out" / "instances.csv")) == 8


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_an_interrupted_task_is_not_stored(number, calls, tmp_path, monkeypatch):
    monkeypatch.setenv("AT", "3")
    monkeypatch.setenv("SIGNAL", str(int(number)))
    assert main(STUDY) == 75
    assert len(os.listdir(tmp_path / "out" / "tasks")) == 2
    assert main(STUDY) == 0
    assert (len(calls()), len(set(calls()))) == (9, 8)


def test_parts_and_merge(calls, tmp_path, capsys):
    assert main([*STUDY, "--part", "2/3"]) == 0
    assert not (tmp_path / "out" / "summary.csv").exists()
    assert main([*STUDY[:4], "--merge"]) == 0
    assert "5 of 8 tasks are missing" in capsys.readouterr().out
    assert [main([*STUDY, "--part", part]) for part in ("1/3", "3/3", "2/3")] == [0, 0, 0]
    assert len(calls()) == len(set(calls())) == 8
    assert main([*STUDY, "--merge"]) == 0
    assert "missing" not in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "out" / "summary.csv").instances) == [4, 4]


def test_a_damaged_task_is_done_again(calls, tmp_path):
    assert main(STUDY) == 0
    next((tmp_path / "out" / "tasks").iterdir()).write_text("{")
    assert main(STUDY) == 0
    assert len(calls()) == 9


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*STUDY, "--seed", "2"], "seed 1, not 2"),
        ([*STUDY, "--merge", "--gap", "50%"], "gap 0.0001, not 0.5"),
        (["study", "sigma", "--out", "out"], 'study "tightness", not "sigma"'),
        (["study", "sigma", "--out", "."], "but no study"),
        (["study", "sigma", "--out", "elsewhere", "--merge"], "holds no study"),
        (["study", "sigm", "--out", "out"], '"sigma"'),
        (["study", "sigma"], "--out"),
        ([*STUDY, "--part", "0/2"], "K from 1 to N"),
        ([*STUDY, "--sites", "sites.csv"], "grid family"),
    ],
)
def test_refusals(words, message, calls, capsys):
    assert main(STUDY) == 0
    assert main(words) == 2
    assert message in capsys.readouterr().err
    assert len(calls()) == 8


def test_the_percentile_weighs_by_probability():
    costs = np.array([30.0, 10.0, 20.0])
    assert measures.p95(np.array([0.05, 0.9, 0.05]), costs) == 20
    assert measures.p95(np.array([0.06, 0.9, 0.04]), costs) == 30
