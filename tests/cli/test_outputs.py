"""No command loses a user's file or a finished answer."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from jobs import run

import msplan
from msplan import InputError
from msplan.cli.main import main
from msplan.io import atomic, claim, record
from msplan.io.claim import claimed, write_files
from msplan.io.instance.destination import EVERY_TABLE, Setting, destination
from msplan.io.instance.writer import put_instance

ROOT = Path(__file__).resolve().parents[2]
QUICK = "--quiet --gap 1% --threads 1"
# Each command's words, and one of the files that it writes to the folder "out".
COMMANDS = {
    "init": ("init --out out", "tree.csv"),
    "init-workbook": ("init --out out/a.xlsx", "a.xlsx"),
    "generate": ("generate grid --out out --quiet", "demand.csv"),
    "solve": (f"solve town --out out {QUICK}", "capacity.csv"),
    "evaluate": (f"evaluate town town/mine.csv --out out {QUICK}", "flows.csv"),
    "report": ("report town plan --out out --quiet", "report.html"),
    "explain": (f"explain town plan --out out {QUICK}", "reasons.csv"),
    "what-if": (f"what-if town demand*2 --plan plan --out out {QUICK}", "cases.csv"),
    "value": (f"value town --out out {QUICK}", "value.json"),
    "advance": ("advance town plan --to s2 --out out --quiet", "facilities.csv"),
    "fit": ("fit history.csv --date year --demand demand --stages 2 --branches 2 --out out --quiet", "tree.csv"),
    "tree": ("tree futures.csv --branches 2 --out out --quiet", "demand.csv"),
    "simulate": ("simulate town plan --samples 3 --threads 1 --out out --quiet", "outcomes.csv"),
    "compare": (f"compare town --methods ef --out out {QUICK}", "gaps.csv"),
    "export": ("export town --out out/a.lp", "a.lp"),
    "scripts": ("scripts --out out", "solve.sbatch"),
}
EVERY_COMMAND = pytest.mark.parametrize(("words", "name"), COMMANDS.values(), ids=COMMANDS)


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(claim, "PATIENCE", 0)
    monkeypatch.setattr(claim, "SHARED_PATIENCE", 0)
    shutil.copytree(ROOT / "tests/cases/defaults/plan-for-today", "town")
    Path("history.csv").write_text("year,demand\n2020,100\n2021,112\n2022,118\n2023,131\n2024,139\n2025,155\n")
    Path("futures.csv").write_text("path,stage,Town\n1,1,10\n1,2,20\n2,1,10\n2,2,30\n")
    msplan.solve(instance := msplan.read_instance("town"), out="plan")
    return instance


def command(words):
    return main(words.split())


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def text(content):
    return lambda file: file.write_text(content)


@EVERY_COMMAND
def test_a_command_replaces_only_its_own_unchanged_files(words, name, capsys):
    file = Path("out", name)
    file.parent.mkdir()
    Path("out/notes.txt").write_text("notes")
    for cause in ("is not on record", "has been changed"):
        file.write_text("mine")
        before = contents("out")
        assert command(words) == 2
        assert f"{file} {cause}" in capsys.readouterr().err
        assert contents("out") == before
        assert command(f"{words} --force") == 0
        assert file.read_bytes() != b"mine"
    assert command(words) == 0
    assert [path.name for path in Path("out").glob(".*")] == [record.RECORD]
    assert Path("out/notes.txt").read_text() == "notes"


@EVERY_COMMAND
def test_a_command_keeps_out_of_a_folder_that_another_holds(words, name, capsys):
    with claimed("out"):
        assert command(f"{words} --force") == 2
    assert "another msplan command is writing to out" in capsys.readouterr().err
    assert not Path("out").exists()


@EVERY_COMMAND
def test_a_full_disk_leaves_the_answer_elsewhere(words, name, monkeypatch, capsys, tmp_path):
    def sync(path):
        if path.parts[0] == "out":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(atomic, "sync", sync)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert command(words) == 1
    cause, _, spare = capsys.readouterr().err.strip().rpartition(" the result is in ")
    assert "No space left" in cause
    assert Path(spare, name).stat().st_size
    assert not Path("out", name).exists()


@EVERY_COMMAND
def test_a_signal_does_not_cut_the_writing_short(words, name, monkeypatch):
    signals = [signal.SIGINT]

    def sync(path):
        if signals and path.name == name:
            signal.raise_signal(signals.pop())

    monkeypatch.setattr(atomic, "sync", sync)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert command(words) == 0
    finally:
        signal.signal(signal.SIGINT, before)
    assert not signals
    assert Path("out", name).stat().st_size


def test_in_python_a_signal_takes_effect_after_the_writing():
    script = (
        "import signal; from msplan.io.claim import write_files;"
        "write_files('out', {'a': lambda p: (signal.raise_signal(signal.SIGTERM), p.write_text('whole'))})"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGTERM
    assert Path("out/a").read_text() == "whole"
    write_files("out", {"a": text("again")})


def test_the_lock_holds_against_another_process_and_a_stale_one_does_not():
    words = [sys.executable, "-m", "msplan", "init", "out"]
    with claimed("out"):
        assert "another msplan command" in run(*words).stderr
    Path("out").mkdir()
    Path("out", claim.LOCK).touch()
    assert command("init out") == 0


def test_the_refusal_comes_before_the_work(monkeypatch, capsys):
    monkeypatch.setattr("msplan.api.solve.model_for", lambda *_: pytest.fail("the solve began"))
    Path("plan/flows.csv").write_text("mine")
    assert command("solve town --out plan") == command("evaluate town town/mine.csv --out plan") == 2
    assert capsys.readouterr().out == ""


def test_a_file_that_is_changed_during_the_work_stays_and_so_does_the_answer(town):
    with pytest.raises(InputError, match=r"capacity.csv has been changed.* the result is in plan.new-1"):
        msplan.solve(town, out="plan", log=lambda line: Path("plan/capacity.csv").write_text("mine"))
    assert Path("plan/capacity.csv").read_text() == "mine"
    assert msplan.read_result("plan/new-1", town).objective == pytest.approx(1050)


@pytest.mark.parametrize(
    "words",
    [
        "evaluate town plan/capacity.csv --out plan",
        "evaluate town link.csv --out plan",
        "solve town --start plan --out plan",
        "advance town plan --to s2 --out town/../town",
        "advance town plan --demand next/demand.csv --out next",
        "advance plan.xlsx plan --to s2 --out plan.xlsx",
        "report plan.xlsx plan --out .",
        "explain town why/alternative-1 --out why",
    ],
)
def test_not_even_force_replaces_an_input(words, town, capsys):
    Path("link.csv").symlink_to("plan/capacity.csv")
    msplan.write_instance(town, "plan.xlsx")
    msplan.write_instance(town, "next")
    shutil.copytree("plan", "why/alternative-1")
    before = contents(".")
    assert command(f"{words} --force") == 2
    assert "is an input of this command" in capsys.readouterr().err
    assert contents(".") == before


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda plan, **force: msplan.solve(plan.instance, out="out", **force), "summary.json"),
        (lambda plan, **force: msplan.write_result(plan, "out", **force), "progress.csv"),
        (lambda plan, **force: msplan.write_instance(plan.instance, "out", **force), "limits.csv"),
        (lambda plan, **force: msplan.write_instance(plan.instance, "out", **force), "demand.parquet"),
        (lambda plan, **force: msplan.write_report(plan, "out", **force), "plan.xlsx"),
        (lambda plan, **force: msplan.export(plan.instance, "out/a.mps", **force), "a.mps"),
        (lambda plan, **force: msplan.explain(plan).write("out", **force), "agreement.csv"),
        (lambda plan, **force: msplan.what_if(plan, "demand*2").write("out", **force), "cases.json"),
        (lambda plan, **force: msplan.value_of_multistage(plan.instance).write("out", **force), "value.json"),
    ],
)
def test_the_library_needs_force_too(write, name, town):
    plan, file = msplan.read_result("plan", town), Path("out", name)
    file.parent.mkdir()
    file.write_text("{}")
    with pytest.raises(InputError, match=f"{name} is not on record.*force=True"):
        write(plan)
    assert contents("out") == {name: b"{}"}
    write(plan, force=True)
    assert contents("out").get(name) != b"{}"


def test_advance_leaves_another_instances_limits(capsys):
    Path("other").mkdir()
    Path("other/limits.csv").write_text("limit,of,max\nbudget,spend,5\n")
    assert command("advance town plan --to s2 --out other") == 2
    assert "limits.csv is not on record" in capsys.readouterr().err
    assert list(contents("other")) == ["limits.csv"]


def test_nothing_of_an_earlier_output_passes_for_part_of_a_new_one(town):
    write_files("out", {"paths.csv": text("of another tree"), "cases.png": text("of other cases")})
    assert command("advance town plan --to s2 --out out") == 0
    msplan.what_if(town, "demand*2").write("out")
    assert not {"paths.csv", "cases.png"} & set(contents("out"))


def test_a_result_from_before_the_record_is_msplans_own():
    shutil.copytree(ROOT / "tests/released/2/result", "old")
    Path("old/supplies.csv").write_text("mine")
    assert command("solve town --out old") == 0
    assert json.loads(Path("old/summary.json").read_text())["objective"] == pytest.approx(1050)
    assert Path("old/supplies.csv").read_text() == "mine"


def test_commands_share_a_folder_and_a_copy_of_it_stays_msplans_own():
    commands = [COMMANDS[name][0].replace("--out out", "--out town") for name in ("solve", "value", "report")]
    assert [command(words) for words in commands] == [0, 0, 0]
    shutil.copytree("town", "copy", copy_function=shutil.copy)
    assert [command(words.replace("town", "copy")) for words in commands] == [0, 0, 0]


def test_a_large_file_goes_by_its_size_and_date_and_is_never_read(monkeypatch):
    monkeypatch.setattr(record, "LARGE", 3)
    monkeypatch.setattr(record, "_digest", lambda content: pytest.fail("it was read"))
    for content in ("first", "again"):
        write_files("out", {"a": text(content)})
    os.utime("out/a", ns=(1, 1))
    with pytest.raises(InputError, match="has been changed"):
        write_files("out", {"a": text("third")})


@pytest.mark.parametrize("damage", ["", "[1]", '{"a": 1}', '{"a": ""}'])
def test_a_damaged_record_vouches_for_nothing(damage):
    write_files("out", {"a": text("first")})
    Path("out", record.RECORD).write_text(damage)
    with pytest.raises(InputError, match="not on record"):
        write_files("out", {"a": text("again")})


class TestAlternatives:
    @pytest.fixture
    def plan(self):
        """Of two sites that are nearly as good as each other."""
        data = {"parent": [-1], "probability": [1], "demand": [[5]], "cost": [[1], [1]], "unit_capacity": 10}
        return msplan.solve(msplan.Instance.from_arrays(**data, maintenance_cost=[100, 100.5]))

    def test_another_commands_result_of_that_name_stays(self, plan):
        msplan.write_result(plan, "why/alternative-1")
        before = contents("why")
        with pytest.raises(InputError, match=r"alternative-1.* is not on record"):
            msplan.explain(plan).write("why")
        assert contents("why") == before

    def test_one_that_was_changed_is_safe_from_a_solve(self, plan):
        msplan.explain(plan).write("why")
        with Path("why/alternative-1/capacity.csv").open("a") as file:
            file.write("mine")
        with pytest.raises(InputError, match="has been changed"):
            msplan.solve(plan.instance, out="why/alternative-1")

    def test_they_come_and_go_with_their_reasons(self, plan, monkeypatch):
        def refuse(*_):
            raise OSError(errno.EIO, "broken")

        msplan.explain(plan).write("why")
        assert msplan.read_result("why/alternative-1", plan.instance).objective == pytest.approx(105.5)
        before, lone = contents("why"), msplan.explain(plan, near=0)
        with monkeypatch.context() as patch, pytest.raises(msplan.MsplanError, match="broken"):  # noqa: PT012
            patch.setattr("msplan.analysis.explain.explanation.write_frame", refuse)
            lone.write("why")
        assert contents("why") == before
        lone.write("why")
        assert not Path("why/alternative-1").exists()


def test_of_a_workbook_only_the_sheets_that_are_replaced_must_be_msplans_own(town):
    def edit(sheet):
        book = openpyxl.load_workbook("a.xlsx")
        (book[sheet] if sheet in book else book.create_sheet(sheet))["B2"] = 7
        book.save("a.xlsx")

    assert command("init a.xlsx") == 0
    for _ in range(2):
        edit("notes")
        msplan.write_instance(town, "a.xlsx")
    assert command("init a.xlsx") == 2
    edit("demand")
    with pytest.raises(InputError, match=r"a\.xlsx#demand has been changed"):
        msplan.write_instance(town, "a.xlsx")
    msplan.write_instance(town, "a.xlsx", force=True)
    assert openpyxl.load_workbook("a.xlsx")["notes"]["B2"].value == 7


def test_a_sheet_that_is_changed_during_the_work_stays_and_so_does_the_answer(town):
    msplan.write_instance(town, "a.xlsx")
    place = destination("a.xlsx")
    with place.claimed(EVERY_TABLE):
        book = openpyxl.load_workbook("a.xlsx")
        book["demand"]["B2"] = 7
        book.save("a.xlsx")
        with pytest.raises(InputError, match=r"demand has been changed.* are in a-new-1\.xlsx"):
            put_instance(town, place, EVERY_TABLE)
    assert [msplan.read_instance(name).demand[0, 0] for name in ("a.xlsx", "a-new-1.xlsx")] == [7, 10]


def test_a_study_keeps_a_changed_table(capsys):
    words = "study sigma --instances 1 --part 1/100 --out out --quiet"
    merge = words.replace("--part 1/100", "--merge")
    assert command(words) == command(merge) == command(merge) == 0
    Path("out/summary.csv").write_text("mine")
    assert command(words) == command(merge) == 2
    assert "summary.csv has been changed" in capsys.readouterr().err
    assert command(f"{merge} --force") == 0


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf", b"# Z\xfcrich\r\n"])
def test_a_setting_is_renewed_and_every_other_byte_stays(start):
    file, layout = (
        Path("town/settings.toml"),
        b"a  = 1 # mine\r\n'stage_names' = %b  # renewed\r\nstage_years = [1]\r\n",
    )
    file.write_bytes(start + layout % b'[\r\n  "x",\r\n]')
    destination("town").write({}, renewed=[Setting(key, ["y"], "renewed") for key in ("stage_names", "stage_years")])
    assert file.read_bytes() == start + layout % b'["y"]'
    with pytest.raises(InputError, match=r"settings\.toml is not on record"):
        destination("town").write({}, [Setting("name", "other")])
