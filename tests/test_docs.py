"""The examples in the README and the docs run as written, and the docs keep up with the code."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import msplan
from msplan.cli.main import build_parser, main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "scenarios/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
LARGE = r"\d{1,3}(?:,\d{3}){2,}(?:\.\d+)?"
OPTION = r"--[a-z][a-z0-9-]*"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    """The words of every command of the tutorial, and of the quick msplan commands of another page."""
    lines = (line for block in blocks(page, "(?:sh|bash)") for line in block.replace("\\\n", " ").splitlines())
    every = [words for line in lines if (words := shlex.split(line, comments=True))]
    return every if page == TUTORIAL else [words for words in every if is_quick(" ".join(words))]


def is_quick(line):
    """Studies take minutes, and placeholders and tables outside scenarios/ stand for the reader's own."""
    own = re.search(r"\b(INSTANCE|HISTORY|DIR|washington)\b|\$| (?!scenarios/|fitted/)\S+\.(csv|xls)\b", line)
    return re.match(r"(mpiexec -n \d+ )?msplan (?!study \w)", line) and not own


def options(parser):
    """Those in the help of a command and of the commands under it."""
    found = {(parser.prog, option) for option in re.findall(OPTION, parser.format_help())}
    groups = (action.choices for action in parser._actions if isinstance(action.choices, dict))
    return found.union(*(options(command) for group in groups for command in group.values()))


def page_id(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def run(tmp_path):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(words):
        if not shutil.which(words[0], path=path) and words[0] == "mpiexec":
            pytest.skip("needs mpiexec")
        environment = os.environ | {"PATH": path}
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)

    return run


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_id)
@pytest.mark.slow
def test_python_examples_run_in_order(page, run):
    done = run([sys.executable, "-c", "\n".join(blocks(page, "python"))])
    assert done.returncode == 0, done.stderr


def is_shown(line, output):
    """Large numbers may differ in their last digits, as a solve that stops at a gap does between machines."""

    def parts(text):
        text = " ".join(text.split())
        return re.sub(LARGE, "#", text), [float(number.replace(",", "")) for number in re.findall(LARGE, text)]

    words, numbers = parts(line)
    return any(own == words and found == pytest.approx(numbers, rel=2e-3) for own, found in map(parts, output))


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page != ROOT / "README.md")) for page in PAGES if commands(page)],
    ids=page_id,
)
def test_command_examples_run_in_order_and_print_what_is_shown(page, run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for words in commands(page):
        if words[0] == "msplan":  # in this process, which loads the solvers only once
            assert main(words[1:]) == 0, f"{shlex.join(words)}\n{capsys.readouterr().err}"
        else:
            done = run(words)
            assert done.returncode == 0, f"{shlex.join(words)}\n{done.stderr}"
    output = capsys.readouterr().out.splitlines()
    shown = re.findall(r"^```sh\n[^`]*^```\n\n```text\n([^`]*)", page.read_text(encoding="utf-8"), re.M)
    assert shown or page not in (TUTORIAL, ROOT / "README.md")
    assert [line for line in "".join(shown).splitlines() if line != "..." and not is_shown(line, output)] == []


@pytest.mark.slow
def test_the_readme_goes_from_the_washington_history_to_a_report(reference, check_plan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(reference / "sources/washington_ev_history.csv", "washington.csv")
    (block,) = (block for block in blocks(ROOT / "README.md", "sh") if "washington" in block)
    for line in block.replace("\\\n", " ").splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    check_plan("washington", "washington-plan")
    assert "<b>budget</b> leaves no room" in Path("washington-plan/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_option_is_documented(monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")  # or the help breaks an option at its hyphen
    offered = options(build_parser())
    assert {("msplan solve", "--gap"), ("msplan generate ev", "--pattern")} <= offered
    documented = {option for page in PAGES for option in re.findall(OPTION, page.read_text(encoding="utf-8"))}
    assert sorted((command, option) for command, option in offered if option not in documented) == []


def test_every_public_name_is_documented():
    text = (ROOT / "docs/reference/library.md").read_text(encoding="utf-8")
    assert [name for name in msplan.__all__ if name not in text] == ["__version__"]
