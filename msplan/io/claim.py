"""Keep a result folder for one solve at a time."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from msplan.io.atomic import check_writable, missing_folders
from msplan.problem.errors import InputError

LOCK = ".msplan-solving"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Raise InputError if the folder cannot be written to, or if another solve has it.

    The system lifts the lock when its holder ends in any way, so one that was killed is in nobody's way. Where the file
    system has no locks, nothing is checked.
    """
    check_writable(folder)
    with ExitStack() as stack:
        for made in reversed(missing_folders(folder)):
            stack.callback(_remove, made)
        with suppress(ImportError, OSError):
            folder.mkdir(parents=True, exist_ok=True)
            while not _lock(folder / LOCK, stack):
                pass  # its last holder has just removed the file
        yield


def _lock(path: Path, stack: ExitStack) -> bool:
    import fcntl

    stack.callback(os.close, descriptor := os.open(path, os.O_RDWR | os.O_CREAT, 0o666))
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise InputError(
                f"another solve is writing to {path.parent}, and one result would replace the other. "
                "Wait for it, or choose another --out."
            ) from None
    else:
        if not (path.exists() and os.path.samestat(os.fstat(descriptor), path.stat())):
            return False
    stack.callback(_remove, path)
    return True


def _remove(path: Path) -> None:
    """A folder goes only if it is empty."""
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
