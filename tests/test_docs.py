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

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "scenarios/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    """The msplan commands on the instances that the repository ships."""
    lines = (line for block in blocks(page, "(?:sh|bash)") for line in block.replace("\\\n", " ").splitlines())
    return [line for line in lines if re.match(r"(mpiexec -n \d+ )?msplan \w+ scenarios/", line)]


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
def test_python_examples_run_in_order(page, run):
    done = run([sys.executable, "-c", "\n".join(blocks(page, "python"))])
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", sorted({command for page in PAGES for command in commands(page)}))
def test_command_examples_run(command, run):
    done = run(shlex.split(command, comments=True))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_is_documented(run):
    options = set(re.findall(r"--[a-z-]+", run(["msplan", "solve", "--help"]).stdout))
    assert "--gap" in options
    assert options <= set(re.findall(r"--[a-z-]+", (ROOT / "docs/commands.md").read_text(encoding="utf-8")))


def test_every_public_name_is_documented():
    text = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    assert [name for name in msplan.__all__ if name not in text] == ["__version__"]
