import gc
import json
from pathlib import Path

import pytest

from msplan import read_instance
from msplan.cli.main import main
from msplan.io import atomic
from msplan.io.instance.fingerprint import fingerprint


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_both_starters_are_one_instance_that_solves():
    assert main(["init", "mine"]) == main(["init", "--out", "new/mine.xlsx"]) == 0
    folder, book = read_instance("mine"), read_instance("new/mine.xlsx")
    assert (fingerprint(book), book.name, book.notes) == (fingerprint(folder), folder.name, folder.notes)
    assert (book.notes, book.risk_weight[-1], book.confidence[-1]) == ((), 0.5, 0.8)
    for starter in (folder, book):
        assert starter.salvage
        assert (starter.extensions, starter.gap, starter.work_limit) == (
            ["lead times", "lifetimes", "limits", "discounting", "salvage", "nested risk"],
            0.001,
            60,
        )
    assert main(["solve", "new/mine.xlsx", "--out", "plan", "--method", "ef"]) == 0
    assert json.loads(Path("plan/summary.json").read_text())["status"] == "optimal"


@pytest.mark.parametrize(("out", "existing"), [(".", "tree.csv"), ("mine.xlsx", "mine.xlsx"), ("mine", "mine")])
def test_nothing_is_replaced(out, existing):
    Path(existing).write_text("mine")
    assert main(["init", out]) == 2
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(existing, "mine")]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_leaves_no_workbook_open(monkeypatch, capsys):
    def swap(folder, writers, remove, keep):
        writers["mine.xlsx"](Path("/dev/full"))

    complaints = []
    monkeypatch.setattr(atomic, "_swap", swap)
    monkeypatch.setattr("sys.unraisablehook", complaints.append)
    assert main(["init", "mine.xlsx"]) == 1
    gc.collect()
    assert "No space left" in capsys.readouterr().err
    assert not complaints


@pytest.mark.parametrize("words", [[], ["a", "--out", "b"], ["old.xls"]])
def test_one_usable_path_is_needed(words):
    assert main(["init", *words]) == 2
    assert not list(Path().iterdir())
