import threading

import pytest

import msplan
from msplan.cli import export, output
from msplan.cli.main import main
from msplan.runtime import log
from msplan.search.limits import Limits


@pytest.fixture
def instance(tmp_path):
    msplan.write_instance(msplan.generate_grid(), tmp_path / "in")
    return str(tmp_path / "in")


@pytest.mark.parametrize("command", [["value"], ["compare", "--methods", "direct"]])
def test_a_command_of_several_solves_shows_how_each_is_going(command, instance, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(log, "SILENCE", 0.0)
    assert main([command[0], instance, *command[1:], "--out", str(tmp_path / "out")]) == 0
    assert " s: lower bound " in capsys.readouterr().out
    assert main([command[0], instance, *command[1:], "--out", str(tmp_path / "out"), "--quiet"]) == 0
    assert capsys.readouterr().out == ""


def test_any_command_breaks_a_long_silence(instance, tmp_path, monkeypatch):
    lines, heard = [], threading.Event()
    monkeypatch.setattr(output, "SILENCE", 0.02)
    monkeypatch.setattr(output, "_print", lambda text, _: (lines.append(text), heard.set()))
    monkeypatch.setattr(export, "run", lambda _: int(not heard.wait(30)))
    assert main(["export", instance, "--out", str(tmp_path / "model.mps")]) == 0
    assert lines[0].startswith("  Still working, after ")


def test_a_time_limit_that_went_on_compiling_is_named(monkeypatch):
    lines, ended = [], threading.Event()

    def compile_until_the_end(names, cores, announce):
        announce()
        ended.wait(60)

    monkeypatch.setattr("msplan.search.schedule.SMALL", 0)
    monkeypatch.setattr("msplan.solvers.compiler.load", compile_until_the_end)
    monkeypatch.setattr(Limits, "seconds_left", property(lambda _: 0 if "Compiling" in "".join(lines) else 100))
    try:
        result = msplan.solve(msplan.generate_grid(), method="direct", log=lines.append)
    finally:
        ended.set()
    assert result.status is msplan.Status.TIME_LIMIT
    assert "The time ran out during compiling" in "".join(lines)
