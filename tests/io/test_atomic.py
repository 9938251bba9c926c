import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

import msplan
from msplan import InputError, MsplanError
from msplan.io.atomic import check_writable, replace_files
from msplan.io.claim import write_files

OLD = {"a": "old a", "b": "old b", "stale": "old", "in/c": "old c", "gone/d": "old d", "job.log": "log"}
NEW = {"a": "new a", "b": "new b", "fresh": "new", "in/c": "new c", "new/e": "new e", "job.log": "log"}
CALLS = ("mkdir", "fsync", "link", "symlink", "replace", "rename", "unlink", "rmdir")


class Killed(BaseException):
    pass


def write_new(folder):
    writers = {name: partial(Path.write_text, data=text) for name, text in NEW.items() if name != "job.log"}
    replace_files(folder, writers, remove=["stale", "gone/d"])


def visible(folder):
    found = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in found.items() if not name.startswith((".msplan-", "new-"))}


def is_tidy(folder):
    """Without links, hidden files or empty folders."""
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_symlink()} == {
        part for name in visible(folder) for part in (name, name.partition("/")[0])
    }


def refuse(*args, **kwargs):
    raise OSError(errno.EPERM, "not supported")


def write_failing(folder, step, error, lasting):
    """Fail the `step`-th call that changes the disk, and if `lasting` all later ones. True if that call was made."""
    count = itertools.count()

    def failing(real):
        def call(*args, **kwargs):
            number = next(count)
            if number == step or (lasting and number > step):
                raise error
            return real(*args, **kwargs)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in CALLS:
            patch.setattr(os, name, failing(getattr(os, name)))
        try:
            write_new(folder)
        except (MsplanError, Killed, KeyboardInterrupt):
            return True
    assert visible(folder) == NEW, "a write that reports success has succeeded"
    return next(count) > step


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # hundreds of writes need not reach the disk
    (tmp_path / "out").mkdir()
    for name, text in OLD.items():
        (tmp_path / "out" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "out" / name).write_text(text)
    return tmp_path / "out"


@pytest.fixture
def lock(monkeypatch):
    """As Windows treats a file that is open in a spreadsheet."""

    def lock(*files):
        def guarded(real):
            def call(*paths, **options):
                if set(map(str, paths)) & set(map(str, files)):
                    raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]), None, str(paths[-1]))
                return real(*paths, **options)

            return call

        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))

    return lock


@pytest.mark.parametrize("hard_links", [True, False])
@pytest.mark.parametrize(
    ("error", "lasting"),
    [(Killed(), True), (KeyboardInterrupt(), False), *((OSError(errno.ENOSPC, "full"), x) for x in (True, False))],
)
def test_a_failure_at_any_step_leaves_one_whole_set(folder, monkeypatch, error, lasting, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    outcomes = []
    for step in itertools.count():
        copy = shutil.copytree(folder, folder.with_name(str(step)))
        if not write_failing(copy, step, error, lasting):
            break
        outcomes.append(visible(copy))
        assert outcomes[-1] in (OLD, NEW)
        write_new(copy)
        assert visible(copy) == NEW
        assert is_tidy(copy)
    assert OLD in outcomes
    assert NEW in outcomes


def test_kills_during_recovery_do_no_harm_either(folder):
    for first in itertools.count():
        copy = shutil.copytree(folder, folder.with_name(str(first)))
        if not write_failing(copy, first, Killed(), True):
            break
        for again in range(0, 12, 2):
            before = visible(copy)
            write_failing(copy, again, Killed(), True)
            assert visible(copy) == before


def test_a_real_kill_in_mid_write(folder):
    script = (
        "import os, sys; from msplan.io.atomic import replace_files;"
        "replace_files(sys.argv[1], {'a': lambda p: p.write_text('x'), 'b': lambda p: os.kill(os.getpid(), 9)})"
    )
    assert subprocess.run([sys.executable, "-c", script, folder]).returncode == -signal.SIGKILL
    assert visible(folder) == OLD
    write_new(folder)
    assert visible(folder) == NEW


def test_without_symbolic_links(folder, monkeypatch):
    monkeypatch.setattr(os, "symlink", refuse)
    write_new(folder)
    assert visible(folder) == NEW
    assert is_tidy(folder)


def test_writers_to_one_folder_take_turns(folder, monkeypatch):
    def write(number):
        write_files(folder, {f"{number}": partial(Path.write_text, data="new")})

    monkeypatch.setattr("msplan.io.claim.PATIENCE", 600)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [*range(10)] * 2))  # the second round needs all of the first on record
    assert visible(folder) == OLD | dict.fromkeys(map(str, range(10)), "new")


def test_a_folder_in_the_way_stops_the_write(folder):
    (folder / "fresh").mkdir()
    with pytest.raises(MsplanError, match="cannot write"):
        write_new(folder)
    assert visible(folder) == OLD


def test_no_empty_folder_is_left_behind(tmp_path):
    check_writable(tmp_path / "deep/out")
    with pytest.raises(MsplanError, match="not supported"):
        replace_files(tmp_path / "deep/out", {"a": refuse})
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["a", "a/below", "x" * 300])
def test_an_unusable_folder_is_refused_early(folder, name):
    with pytest.raises(InputError, match="cannot write to"):
        check_writable(folder / name)
    assert visible(folder) == OLD
    assert is_tidy(folder)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("locked", ["a", "b", "stale"])
def test_a_locked_file_leaves_the_old_set_whole_and_the_new_one_beside_it(folder, monkeypatch, lock, locked, links):
    if not links:
        monkeypatch.setattr(os, "symlink", refuse)
    lock(folder / locked)
    for kept in (folder / "new-1", folder / "new-2"):
        with pytest.raises(MsplanError, match=f"cannot replace .*{locked}.* are all in .*{kept.name}"):
            write_new(folder)
        assert visible(folder) == OLD
        assert visible(kept) | {"job.log": "log"} == NEW


def test_a_solve_outlives_a_locked_result(depots, tmp_path, lock):
    instance, out = msplan.read_instance(depots), tmp_path / "plan"
    first = msplan.solve(instance.with_risk(0), out=out)
    lock(out / "flows.csv", out / "unfinished.npz")
    with pytest.raises(MsplanError, match="new-1"):
        msplan.solve(instance, out=out, checkpoint_every=0)
    assert msplan.read_result(out, instance).objective == first.objective
    assert msplan.read_result(out / "new-1", instance).objective == pytest.approx(msplan.solve(instance).objective)
