"""An installed copy needs nothing from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_solves_and_reports_the_starter(source, tmp_path):
    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run([sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    if source == "wheel":
        shutil.copytree(ROOT, tmp_path / "copy", ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info"))
        python("-m", "build", "copy", "--outdir", "dist")
        (given,) = map(str, (tmp_path / "dist").glob("*.whl"))
    elif (ROOT / ".git").exists() and shutil.which("git"):
        given = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    python("-m", "pip", "install", "--no-deps", "--target", "site", given)
    assert python("-c", "import msplan; print(msplan.__file__)").startswith(str(tmp_path / "site"))
    for command in ("init mine", "solve mine --out plan", "report mine plan --out plan"):
        python("-m", "msplan", *command.split())
    assert "risk_weight" in (tmp_path / "mine/settings.toml").read_text()
    assert "<svg" in (tmp_path / "plan/report.html").read_text(encoding="utf-8")
