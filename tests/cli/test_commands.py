import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import msplan
from msplan.cli.main import main

DEPOTS = Path(__file__).resolve().parents[2] / "scenarios/depots"
HEAVY = {
    "pandas",
    "scipy",
    "scipy.linalg",
    "scipy.optimize",
    "scipy.stats",
    "pyomo",
    "numba",
    "mpi4py",
    "importlib.metadata",
}


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """The words that solve a copy of the depots into the folder "plan"."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DEPOTS, "depots")
    return ["solve", "depots", "--out", "plan"]


def summary():
    return json.loads(Path("plan/summary.json").read_text())


def rename(old, new):
    for path in Path("depots").glob("*.csv"):
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def test_version():
    done = subprocess.run([sys.executable, "-m", "msplan", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"msplan {msplan.__version__}\n")


@pytest.mark.usefixtures("solve")
def test_check_describes_and_refuses_what_a_solve_would(capsys):
    rename("max_units", "max_unit")
    assert main(["check", "depots"]) == 2
    out, err = capsys.readouterr()
    assert "3 facilities" in out
    assert 'Did you mean "max_units"?' in err


def test_solve_writes_a_plan_and_says_what_to_build(solve, capsys):
    assert main(solve) == 0
    assert "Build now" in capsys.readouterr().out
    assert summary()["status"] == "optimal"


def test_options_reach_the_result(solve, capsys):
    options = "--model two-stage --method ef --risk-weight 0 --confidence 0.5 --gap 0 --time-limit 600 --seed 3"
    assert main([*solve, *options.split(), "--plain", "--quiet"]) == 0
    assert capsys.readouterr() == ("", "")
    assert [summary()[key] for key in ("model", "method", "risk_weight", "confidence")] == ["two-stage", "ef", 0, 0.5]


@pytest.mark.parametrize(
    "option",
    [
        *(
            "--gap=nan",
            "--gap=-1",
            "--gap=101%",
            "--time-limit=-1",
            "--work-limit=-1",
            "--time-limit=nan",
            "--risk-weight=2",
        ),
        *(
            "--confidence=1",
            "--threads=0",
            "--bundles=0",
            "--threads=1.5",
            "--seed=-1",
            "--method=x",
            "--model=x",
            "--revise=x",
            "--revise=",
            "--out=",
            "--x",
        ),
    ],
)
def test_a_bad_option_exits_2_with_one_line(solve, capsys, option):
    assert main([*solve, option]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert option.split("=")[0] in line


def test_the_adaptive_model_lies_between_the_other_two(solve):
    costs = []
    for model in ("multistage", "adaptive --revise 3", "two-stage"):
        assert main([*solve, "--gap", "0", "--model", *model.split()]) == 0
        costs.append(summary()["objective"])
    assert costs[0] < costs[1] < costs[2]


@pytest.mark.parametrize("command", ["solve", "export", "compare"])
@pytest.mark.parametrize(
    ("options", "words"),
    [("--model adaptive", "--revise 3,5"), ("--revise 2", "no other"), ("--model adaptive --revise 2,4", "last, 3")],
)
@pytest.mark.usefixtures("solve")
def test_revisions_must_fit_the_model_and_the_tree(command, options, words, capsys):
    assert main([command, "depots", "--out", "out.lp", *options.split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "options", "status", "tight"),
    [
        ({"gap": 0.9, "meant": ("gap",)}, "", "optimal", False),
        ({"gap": 0.9, "meant": ("gap",)}, "--gap 1e-4", "optimal", True),
        ({"time_limit": 0.0}, "", "time_limit", False),
        ({"time_limit": 0.0}, "--time-limit inf", "optimal", True),
        ({"work_limit": 0.0}, "", "work_limit", False),
        ({"work_limit": 0.0}, "--work-limit inf", "optimal", True),
    ],
)
def test_the_instances_own_gap_and_limits_apply_unless_stated(own, options, status, tight, solve, monkeypatch):
    instance = replace(msplan.read_instance(DEPOTS), **own)
    monkeypatch.setattr("msplan.io.instance.reader.read_together", lambda path, workers: instance)
    assert main([*solve, *options.split()]) == 0
    assert main(["value", *solve[1:], *options.split()]) == 0
    for found in (summary(), json.loads(Path("plan/value.json").read_text())["multistage"]):
        assert (found["status"], found["lower_bound"] >= found["objective"] * (1 - 1e-4)) == (status, tight)


def test_an_unusable_result_folder_exits_2(solve, capsys):
    Path("plan").touch()
    assert main(solve) == 2
    assert "not a folder" in capsys.readouterr().err


@pytest.mark.parametrize(("demand", "code", "words"), [("-5", 2, "demand.csv, row 8"), ("9000", 3, "fast-boom")])
def test_a_failed_run_explains_and_keeps_the_earlier_result(solve, capsys, demand, code, words):
    assert main(solve) == 0
    before = {path: path.read_bytes() for path in Path("plan").iterdir()}
    rename("520,230", f"520,{demand}")
    for command in (solve, ["check", "depots"], [*solve, "--out", "fresh"]):
        assert main(command) == code
        assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("plan").iterdir()} == before
    assert not Path("fresh").exists()


def test_an_interrupted_solve_exits_75(solve, monkeypatch):
    stopped = replace(msplan.solve(msplan.read_instance(DEPOTS)), status=msplan.Status.INTERRUPTED)
    monkeypatch.setattr("msplan.api.solve.solve", lambda *args, **kwargs: stopped)
    assert main(solve) == 75


@pytest.mark.parametrize("error", [RuntimeError("two\nlines"), MemoryError(), KeyboardInterrupt()])
def test_any_other_failure_is_one_line_unless_debugging(solve, monkeypatch, capsys, error):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr("msplan.api.solve.solve", fail)
    monkeypatch.delenv("MSPLAN_DEBUG", raising=False)
    assert main(solve) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    monkeypatch.setenv("MSPLAN_DEBUG", "1")
    assert main(solve) == 1
    assert "Traceback" in capsys.readouterr().err


def test_a_closed_pipe_does_not_lose_the_result(solve):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "msplan", *solve], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr, summary()["status"]) == (0, b"", "optimal")


def test_an_ascii_terminal_does_not_lose_the_result(solve):
    rename("Lacey", "Łódź")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-m", "msplan", *solve], capture_output=True, env=ascii_only)
    assert done.returncode == 0, done.stderr
    assert b"\\u0141" in done.stdout
    assert "Łódź" in Path("plan/capacity.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "code",
    [
        "import msplan",
        "import msplan; msplan.write_instance(msplan.read_instance('depots'), 'copy'); msplan.write_result",
        "from msplan.cli.main import main; assert not main(sys.argv[1:])",
    ],
    ids=["import", "files", "solve"],
)
def test_start_up_stays_light(solve, code):
    needed = "import scipy.sparse; " * ("main" in code)  # for the model's rows; what that loads depends on its version
    script = f"import sys; {needed}before = set(sys.modules); {code}; print(*set(sys.modules) - before)"
    done = subprocess.run([sys.executable, "-c", script, *solve, "--quiet"], capture_output=True, text=True, check=True)
    assert HEAVY & set(done.stdout.split()) == set()


def test_a_gap_may_be_a_percentage(solve, capsys):
    assert main([*solve, "--gap", "0.5%"]) == 0
    assert "to a gap of 0.5%" in capsys.readouterr().out


def test_a_result_given_as_the_instance_is_named_as_one(solve, capsys):
    assert main(solve) == 0
    assert main(["report", "plan", "depots", "--out", "report"]) == 2
    assert "plan holds a result, not an instance" in capsys.readouterr().err
