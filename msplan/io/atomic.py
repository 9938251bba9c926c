"""Replace a set of files in a folder all at once, leaving the folder's other files alone.

A rename replaces one name atomically, on NFS too. To replace several, each visible name first becomes a link through

    .msplan-swap/current -> old    hard links to the files as they were
                            new    the files just written

and one rename then points `current` at `new`. At every moment the visible names show one whole set. Finally they
become plain files again; if the process is killed before that, the next write finishes the job.
Only `claim.py` calls this, since it holds the folder's lock.
"""

import errno
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from msplan.problem.errors import DiskFullError, InputError, LockedError, MsplanError

Writer = Callable[[Path], object]
SWAP = ".msplan-swap"
LOCKED = {errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY}
UNSUPPORTED = {errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Raise `InputError` now if files could not be written to `folder` later. Leaves nothing behind."""
    path = Path(folder)
    try:
        missing = missing_folders(path)
        base = missing[-1].parent if missing else path
        if not base.is_dir():
            raise InputError(f"cannot write to {path}: {base} is not a folder.")
        probe = base / f".msplan-probe-{os.urandom(6).hex()}"
        try:
            inner = probe.joinpath(*(part.name for part in reversed(missing) if part.name != ".."))
            inner.mkdir(parents=True)
            (inner / "probe").write_bytes(b"\n")
        finally:
            shutil.rmtree(probe, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror or error}.") from None


def replace_files(
    folder: str | os.PathLike[str], writers: Mapping[str, Writer], remove: Iterable[str] = (), keep: bool = True
) -> None:
    """Call each writer with a path to fill, then show the new files and drop those in `remove`, in one step.

    A name may lead one folder down. Where the file system has no symbolic links, the finished files are renamed one
    by one, in the order given.
    If a file is locked, none changes; with `keep`, the error then names a folder that holds the new ones.
    """
    path = Path(folder)
    created = missing_folders(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
        settle(path)
        try:
            _swap(path, writers, [name for name in dict.fromkeys(remove) if name not in writers], keep)
        finally:
            with suppress(OSError):  # the visible set is whole either way, and the next write tidies up
                settle(path)
    except OSError as error:
        kind = DiskFullError if error.errno in (errno.ENOSPC, errno.EDQUOT) else MsplanError
        raise kind(f"cannot write to {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):  # only empty folders go, so only after a failure
            for made in created:
                made.rmdir()


def _swap(folder: Path, writers: Mapping[str, Writer], remove: list[str], keep: bool) -> None:
    swap = folder / SWAP
    new, old = swap / "new", swap / "old"
    for made in (swap, new, old):
        made.mkdir()
    names = [*(name for name in remove if os.path.lexists(folder / name)), *writers]
    inner = {os.path.dirname(name) for name in names} - {""}
    for made in (base / name for base in (new, old, folder) for name in inner):
        made.mkdir(exist_ok=True)
    for name, write in writers.items():
        write(new / name)
        sync(new / name)
    for name in (*inner, ""):
        sync(new / name)
    try:
        for name in names:
            if (folder / name).exists():
                _keep((folder / name).resolve(), old / name)
        (_switch if _try_symlink("old", swap / "current") else _rename_each)(folder, names)
    except OSError as error:
        if error.errno not in LOCKED:
            raise
        files = [Path(file) for file in (error.filename2, error.filename) if file]
        locked = next((folder / name for name in names if folder / name in files), folder)
        cause = f"cannot replace {locked}: {error.strerror}."
        if not keep:
            raise LockedError(cause) from error
        kept = unused_folder(folder)
        os.rename(new, kept)
        raise LockedError(
            f"{cause} Another program, such as a spreadsheet, may have it open. "
            f"The earlier files are unchanged, and the new ones are all in {kept}"
        ) from error


def unused_folder(folder: Path) -> Path:
    """A name within `folder` for new files that cannot take the place of the old."""
    return next(path for n in count(1) if not os.path.lexists(path := folder / f"new-{n}"))


def _switch(folder: Path, names: list[str]) -> None:
    swap = folder / SWAP
    inner = sorted({os.path.dirname(name) for name in names})
    for made in (*(swap / "old" / name for name in inner), swap, folder):
        sync(made)
    for name in names:
        _point(folder / name, _through_current(name), swap)
    for name in inner:
        sync(folder / name)
    _point(swap / "current", "new", swap)
    sync(swap)


def _rename_each(folder: Path, names: list[str]) -> None:
    """If one file cannot be replaced, those before it are put back."""
    new, old = folder / SWAP / "new", folder / SWAP / "old"
    with ExitStack() as undo:
        for name in names:
            fresh = (new / name).exists()
            if fresh:
                os.replace(new / name, folder / name)
            else:
                os.unlink(folder / name)
            if (old / name).exists():
                undo.callback(os.replace, old / name, folder / name)
            if fresh:
                undo.callback(os.replace, folder / name, new / name)
        undo.pop_all()


def settle(folder: Path) -> None:
    """Turn each link through `current` into the plain file that it shows, then remove the hidden folder."""
    if not os.path.lexists(folder / SWAP):
        return
    inner = [each.name for each in (folder / SWAP).glob("old/*") if each.is_dir() and (folder / each.name).is_dir()]
    for part in (*inner, ""):
        for name in (os.path.join(part, entry) for entry in os.listdir(folder / part)):
            link = folder / name
            if link.is_symlink() and os.readlink(link) == _through_current(name):
                if link.exists():
                    os.replace(folder / SWAP / "current" / name, link)
                else:
                    os.unlink(link)
        sync(folder / part)
        if part and not os.listdir(folder / part):
            os.rmdir(folder / part)
    # NFS keeps a deleted file under another name while it is open, so free the name before deleting.
    os.rename(folder / SWAP, folder / f"{SWAP}-{os.urandom(6).hex()}")
    for spent in folder.glob(f"{SWAP}-*"):
        shutil.rmtree(spent, ignore_errors=True)


def _through_current(name: str) -> str:
    return os.path.join(*[".."] * name.count("/"), SWAP, "current", name)


def _point(link: Path, target: str, scratch: Path) -> None:
    os.symlink(target, scratch / "link")
    os.replace(scratch / "link", link)


def _try_symlink(target: str, link: Path) -> bool:
    if sys.platform == "win32":  # there, a rename cannot replace a link to a folder
        return False
    try:
        os.symlink(target, link)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        return False
    return True


def _keep(source: Path, copy: Path) -> None:
    try:
        os.link(source, copy)
    except OSError:
        shutil.copy2(source, copy)
        sync(copy)


def sync(path: Path) -> None:
    """Push a file, or a folder's entries, to the disk where the file system can."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def missing_folders(folder: Path) -> list[Path]:
    """`folder` and those of its parents that do not exist yet, deepest first."""
    return [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
