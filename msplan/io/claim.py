"""The one way in which msplan writes into a folder, so that neither a user's file nor a finished answer is lost.

    with claimed(folder, ["value.json"], force=force, inputs=[table]) as output:    # refuses before the work
        answer = work()
        output.write({"value.json": answer.save})

An `Output` may stand wherever a path to write to is asked for. The function then writes under this claim.
"""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import FrameType

from msplan.io.atomic import Writer, check_writable, missing_folders, replace_files, settle, unused_folder
from msplan.io.record import RECORD, mark_of, read_record, write_record
from msplan.problem.errors import InputError, LockedError, MsplanError
from msplan.problem.words import listing

Place = str | os.PathLike[str]
LOCK = ".msplan-lock"
PATIENCE = 2.0  # seconds to wait for a folder's lock
SHARED_PATIENCE = 120.0  # where commands are meant to share a folder, and so take turns
HELD_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGHUP") if hasattr(signal, name)]


class Output:
    """A folder whose lock is held. The names of its files may lead into a subfolder, as "alternative-1/flows.csv"."""

    def __init__(self, path: Path, folder: Path, force: bool = False, inputs: Iterable[Place] = ()) -> None:
        self.path, self.folder, self.force = path, folder, force
        self.inputs = [Path(each) for each in inputs]
        self.marks = read_record(folder)

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def adopt(self, names: Iterable[str]) -> None:
        """Take these files for msplan's own as they are now, whatever the record says."""
        for name in names:
            if mark := mark_of(self.folder / name):
                self.marks[name] = mark

    def check(self, names: Iterable[str]) -> None:
        """Raise InputError unless these files may be replaced or deleted."""
        found = {}
        for name in names:
            file = self.folder / name
            if os.path.isdir(file):
                raise InputError(f"cannot write to {file}: it is a folder.")
            if file.parent != self.folder and (file.parent.is_symlink() or file.parent.is_file()):
                raise InputError(f"cannot write to {file}: {file.parent} is not a plain folder.")
            if any(same_file(file, each) for each in self.inputs):
                raise own_input(str(file))
            if os.path.lexists(file):
                found[name] = mark_of(file)
        self.check_marks(found)

    def check_marks(self, found: Mapping[str, str]) -> None:
        """The same for whatever has these marks now, such as the sheet "plan.xlsx#tree"."""
        lost = [name for name, mark in found.items() if mark != self.marks.get(name)]
        if self.force or not lost:
            return
        if lost[0] in self.marks:
            cause = "has been changed since msplan wrote it"
        else:
            cause = "is not on record as an output that msplan wrote there"
        others = f" So would {listing(lost[1:], 8)}." if lost[1:] else ""
        raise InputError(
            f"{self.folder / lost[0]} {cause}, and would be lost.{others} "
            "Write to another place, or replace what is there with --force (force=True in Python)."
        )

    def write(
        self,
        writers: Mapping[str, Writer],
        remove: Iterable[str] = (),
        *,
        amended: Collection[str] = (),
        parts: Mapping[str, str] | None = None,
        spare: Mapping[str, Writer] | None = None,
    ) -> None:
        """Write a finished answer. If it cannot go into the folder, the error names another folder that holds it.

        The files that are `amended` keep all that the user put into them, so they need not be msplan's own.
        `parts` has marks for parts of files. `spare` stands in for writers that can be called only once.
        """
        remove = list(remove)
        with _signals_held():
            try:
                self.check(name for name in (*writers, *remove) if name not in amended)
            except InputError as error:
                raise InputError(f"{error}{_rescue(spare or writers, self.folder)}") from None
            try:
                self._replace(writers, remove, amended, parts or {}, keep=True)
            except LockedError:
                raise  # which names the folder with the new files
            except MsplanError as error:
                raise type(error)(f"{error}{_rescue(spare or writers, None)}") from error

    def write_interim(self, writers: Mapping[str, Writer], remove: Iterable[str] = ()) -> None:
        """Write files that a later write will replace, and that may therefore be dropped after a failure."""
        remove = list(remove)
        try:
            self.check([*writers, *remove])
        except InputError as error:
            raise LockedError(str(error)) from None
        self._replace(writers, remove, (), {}, keep=False)

    def _replace(
        self,
        writers: Mapping[str, Writer],
        remove: list[str],
        amended: Collection[str],
        parts: Mapping[str, str],
        keep: bool,
    ) -> None:
        marks = {name: mark for name, mark in self.marks.items() if name not in remove and self._is_there(name)}
        marks |= parts

        def write_and_mark(name: str, file: Path) -> None:
            writers[name](file)
            before = self.folder / name
            if name not in amended or not before.exists() or mark_of(before) == self.marks.get(name):
                written[name] = file

        def record(file: Path) -> None:
            """It comes last, since a file has its final date only once it is on the disk."""
            marks.update({name: mark_of(each) for name, each in written.items()})
            write_record(marks, file)

        written: dict[str, Path] = {}
        marking: dict[str, Writer] = {name: partial(write_and_mark, name) for name in writers}
        replace_files(self.folder, marking | {RECORD: record}, remove, keep)
        self.marks = marks

    def _is_there(self, name: str) -> bool:
        """A file's name may hold a "#", and so may that of its part."""
        files = [name[:end] for end, letter in enumerate(f"{name}#") if letter == "#" and end]
        return any(os.path.lexists(self.folder / file) for file in files)


@contextmanager
def claimed(
    path: Place,
    names: Iterable[str] = (),
    *,
    force: bool = False,
    inputs: Iterable[Place] = (),
    is_file: bool = False,
    shared: bool = False,
) -> Iterator[Output]:
    """Hold the lock of the folder `path`, or with `is_file` of the folder around it, and check these `names` there.

    `force` lets files be replaced that are not msplan's own, but never one of the `inputs`. A folder that is `shared`
    is worth a longer wait. The system lifts a lock when its holder ends in any way.
    """
    with ExitStack() as stack:
        if isinstance(path, Output):
            output = path
        else:
            folder = Path(path).parent if is_file else Path(path)
            _lock(folder, SHARED_PATIENCE if shared or is_file else PATIENCE, stack)
            output = Output(Path(path), folder, force, inputs)
        output.check(names)
        yield output


def write_files(path: Place, writers: Mapping[str, Writer], *, force: bool = False) -> None:
    """Call each writer with a path to fill, and put all the files into the folder `path` in one step."""
    with claimed(path, () if isinstance(path, Output) else writers, force=force) as output:
        output.write(writers)


def same_file(one: Place, other: Place) -> bool:
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False


def own_input(what: str) -> InputError:
    return InputError(f"{what} is an input of this command, which never replaces one. Write to another place.")


def _lock(folder: Path, patience: float, stack: ExitStack) -> None:
    """The lock is on a file, since that of a folder does not reach other hosts. Nothing is left of it afterwards."""
    from filelock import FileLock, Timeout

    check_writable(folder)
    for made in reversed(missing_folders(folder)):
        stack.callback(_remove, made)
    try:
        stack.enter_context(FileLock(folder / LOCK, timeout=patience, thread_local=False))
        stack.callback(_remove, folder / LOCK)  # while it is held; filelock tries again if it wins a deleted file
        settle(folder)
    except Timeout:
        raise InputError(
            f"another msplan command is writing to {folder}. Wait for it, or write to another place."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}.") from None


def _remove(path: Path) -> None:
    """A folder goes only if it is empty."""
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()


def _rescue(writers: Mapping[str, Writer], within: Path | None) -> str:
    """Put the files into a new folder, `within` another or among the temporary files. Returns the words for it."""
    try:
        folder = unused_folder(within) if within else Path(tempfile.mkdtemp(prefix="msplan-result-"))
    except OSError:
        return ""
    try:
        Output(folder, folder)._replace(writers, [], (), {}, keep=False)
    except MsplanError:
        shutil.rmtree(folder, ignore_errors=True)
        return _rescue(writers, None) if within else ""
    return f" Any earlier files are unchanged, and the result is in {folder}"


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off the signals that would end the process, though not a second Ctrl-C. Only the main thread can."""
    fatal = {}
    if threading.current_thread() is threading.main_thread():
        handlers = {number: signal.getsignal(number) for number in HELD_SIGNALS}
        fatal = {number: one for number, one in handlers.items() if one in (signal.SIG_DFL, signal.default_int_handler)}
    held: list[int] = []

    def hold(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in held:
            raise KeyboardInterrupt
        held.append(number)

    for number in fatal:
        signal.signal(number, hold)
    try:
        yield
    finally:
        for number, handler in fatal.items():
            signal.signal(number, handler)
    if held:  # after a failure it is dropped, or nobody would learn where the files went
        signal.raise_signal(held[0])
