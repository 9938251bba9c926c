import signal

import pandas as pd
import pytest

import msplan
from msplan.analysis import compare
from msplan.cli.main import main


@pytest.fixture
def command(tmp_path):
    instance = msplan.generate_grid()
    msplan.write_instance(instance, tmp_path / "instance")
    settings = tmp_path / "instance" / "settings.toml"
    settings.write_text(settings.read_text().replace(instance.name, "$x^^ and $"))  # not valid mathtext
    return ["compare", str(tmp_path / "instance"), "--out", str(tmp_path / "out")]


def test_methods_side_by_side_with_a_reason_for_one_that_cannot_run(command, tmp_path, capsys):
    assert main([*command, "--methods", "direct,sddip,approx,ef-plain", "--gap", "0.01"]) == 0
    table = pd.read_csv(tmp_path / "out" / "comparison.csv", index_col="method")
    assert list(table.index) == ["direct", "sddip", "approx", "ef-plain"]
    assert table.status["sddip"] == "no_result"
    assert "independent" in table.reason["sddip"]
    assert table.reason["sddip"] in capsys.readouterr().out
    assert table.lower_bound.max() <= table.objective.min()
    assert set(pd.read_csv(tmp_path / "out" / "gaps.csv").method) == {"direct", "approx", "ef-plain"}
    assert (tmp_path / "out" / "gaps.png").read_bytes().startswith(b"\x89PNG")


def test_the_adaptive_model_is_compared_too(command, tmp_path):
    assert main([*command, "--methods", "direct,ef", "--gap", "0.01", "--model", "adaptive", "--revise", "3"]) == 0
    table = pd.read_csv(tmp_path / "out" / "comparison.csv")
    best = msplan.solve(msplan.generate_grid(), "adaptive", revise=[3])
    assert table.objective.tolist() == pytest.approx([best.objective] * 2, rel=0.011)
    assert table.objective.min() >= best.lower_bound


def test_a_signal_keeps_what_was_measured(command, tmp_path, monkeypatch):
    def then_signal(*arguments, solve=compare.timed_solve):
        result = solve(*arguments)
        signal.raise_signal(signal.SIGTERM)
        return result

    monkeypatch.setattr(compare, "timed_solve", then_signal)
    assert main([*command, "--methods", "ef", "direct"]) == 75
    assert list(pd.read_csv(tmp_path / "out" / "comparison.csv").status) == ["optimal", "no_result"]


def test_kernels_are_loaded_before_the_clock_starts(monkeypatch):
    events = []
    monkeypatch.setattr("msplan.search.kernels.load", lambda *_: events.append("load"))
    monkeypatch.setattr(compare, "solve_on", lambda job, instance, *rest, **_: events.append(len(instance.tree)))
    monkeypatch.setattr(compare, "_rehearsed", set())
    compare.timed_solve(compare.ONE_PROCESS, msplan.generate_ev(), "multistage", "direct", compare.Options())
    assert events == ["load", 3, 31]


@pytest.mark.parametrize(("methods", "message"), [("ef,ef", "twice"), ("simplex", "unknown"), (",", "no method")])
def test_bad_methods(methods, message, command, capsys):
    assert main([*command, "--methods", methods]) == 2
    assert message in capsys.readouterr().err
