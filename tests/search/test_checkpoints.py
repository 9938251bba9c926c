import errno
import json
import os
import signal

import numpy as np
import pytest
from samples import assert_feasible, grid_instance

import msplan
from msplan.engines.hedging.subproblems import Subproblems
from msplan.io.result import writer as result_writer

INSTANCE = grid_instance(stages=4)


def stop_at(row, number=signal.SIGUSR1):
    """A log that signals this process at the given row of progress."""
    rows = []

    def log(line):
        rows.extend([line] * line.endswith("%"))
        if len(rows) == row:
            os.kill(os.getpid(), number)

    return log


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_ends_the_solve_with_its_plan_saved(number, tmp_path):
    before = signal.getsignal(number)
    result = msplan.solve(INSTANCE, method="ph", bundles=8, out=tmp_path, log=stop_at(2, number))
    assert result.status is msplan.Status.INTERRUPTED
    assert msplan.read_result(tmp_path, INSTANCE).objective == pytest.approx(result.objective)
    assert signal.getsignal(number) is before


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ph", "bundles": 8},
        {"method": "ph", "bundles": 3},
        {"method": "direct", "plain": True},
        {"method": "ef"},
        {"method": "approx"},
    ],
    ids=str,
)
def test_resuming_by_any_method_never_widens_the_gap(options, tmp_path):
    first = msplan.solve(INSTANCE, method="ph", bundles=8, out=tmp_path, log=stop_at(3))
    second = msplan.solve(INSTANCE, out=tmp_path, resume=True, gap=1e-3 * first.gap + 2e-4, **options)
    assert_feasible(second)
    assert second.steps[: len(first.steps)] == first.steps
    assert (np.diff([step.lower_bound for step in second.steps]) >= 0).all()
    assert (np.diff([step.objective for step in second.steps]) <= 0).all()
    assert (np.diff([step.seconds for step in second.steps]) >= 0).all()
    assert second.gap <= first.gap


def test_ph_saves_its_first_plan_at_once_and_then_at_the_interval(tmp_path, monkeypatch):
    seen, solve = [], Subproblems.solve

    def spy(*arguments):
        seen.append(json.loads((tmp_path / "summary.json").read_text()))
        return solve(*arguments)

    monkeypatch.setattr(Subproblems, "solve", spy)
    for every, moves in ((1e6, False), (0, True)):
        seen.clear()
        (tmp_path / "summary.json").unlink(missing_ok=True)
        msplan.solve(INSTANCE, method="ph", bundles=8, out=tmp_path, checkpoint_every=every)
        assert {summary["status"] for summary in seen} == {"interrupted"}
        assert (seen[-1]["gap"] < seen[0]["gap"]) == moves


def test_a_failed_solve_leaves_the_earlier_result_and_can_be_resumed(tmp_path, monkeypatch):
    msplan.solve(INSTANCE, "two-stage", out=tmp_path)
    earlier = contents(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Subproblems, "merge", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            msplan.solve(INSTANCE, method="ph", bundles=2, out=tmp_path)
    assert contents(tmp_path) == earlier | {"unfinished.npz": (tmp_path / "unfinished.npz").read_bytes()}
    lines = []
    msplan.solve(INSTANCE, out=tmp_path, resume=True, log=lines.append)
    assert any(line.startswith("Resuming") for line in lines)
    assert set(contents(tmp_path)) == set(earlier)


def test_a_full_disk_leaves_the_last_save(tmp_path, monkeypatch):
    msplan.solve(INSTANCE, method="ph", bundles=8, out=tmp_path, log=stop_at(2))
    earlier = contents(tmp_path)

    def full(_, path):
        path.write_text("node,fac")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(result_writer, "_write_progress", full)
    with pytest.raises(msplan.MsplanError, match="No space left"):
        msplan.solve(INSTANCE, method="ph", out=tmp_path, resume=True)
    assert contents(tmp_path) == earlier


def test_a_solve_outlives_a_full_disk(tmp_path, monkeypatch):
    def write(result, path, write=result_writer._write_progress):
        if path.is_relative_to(tmp_path / "full"):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))
        write(result, path)

    monkeypatch.setattr(result_writer, "_write_progress", write)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(msplan.MsplanError, match="the result is in") as caught:
        msplan.solve(INSTANCE, method="ph", bundles=8, out=tmp_path / "full", checkpoint_every=0)
    (spare,) = tmp_path.iterdir()
    assert str(caught.value).endswith(str(spare))
    assert msplan.read_result(spare, INSTANCE).status is msplan.Status.OPTIMAL


@pytest.mark.parametrize(
    ("instance", "model", "message"),
    [
        (grid_instance(stages=4, seed=1), "multistage", "a different instance"),
        (INSTANCE, "two-stage", "model multistage, not two-stage"),
        (INSTANCE.with_risk(risk_weight=0.1), "multistage", "risk_weight"),
        (INSTANCE.with_risk(confidence=0.5), "multistage", "confidence"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(instance, model, message, tmp_path):
    msplan.solve(INSTANCE, out=tmp_path)
    earlier = contents(tmp_path)
    with pytest.raises(msplan.InputError, match=message):
        msplan.solve(instance, model, out=tmp_path, resume=True)
    assert contents(tmp_path) == earlier


def test_a_damaged_checkpoint_is_refused_or_harmless(tmp_path):
    instance = grid_instance(stages=2)
    result = msplan.solve(instance, out=tmp_path)
    whole, rng = (tmp_path / "checkpoint.npz").read_bytes(), np.random.default_rng(0)
    for length in range(0, len(whole), 257):
        (tmp_path / "checkpoint.npz").write_bytes(whole[:length])
        with pytest.raises(msplan.InputError, match="cut short or damaged"):
            msplan.solve(instance, out=tmp_path, resume=True)
    outcomes = set()
    for place in rng.integers(0, len(whole), 150):
        (tmp_path / "checkpoint.npz").write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        try:
            outcomes.add(msplan.solve(instance, out=tmp_path, resume=True).objective)
        except msplan.InputError:
            outcomes.add("refused")
    assert outcomes == {"refused", result.objective}


def test_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "checkpoint.npz", header=json.dumps({"format": 99}))
    with pytest.raises(msplan.InputError, match="newer msplan"):
        msplan.solve(INSTANCE, out=tmp_path, resume=True)


def test_resume_without_a_checkpoint_starts_afresh(tmp_path):
    assert msplan.solve(INSTANCE, out=tmp_path / "new", resume=True).status is msplan.Status.OPTIMAL
    with pytest.raises(msplan.InputError, match="needs `out`"):
        msplan.solve(INSTANCE, resume=True)
