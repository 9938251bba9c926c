"""The failures that msplan explains to its user."""

import os


class MsplanError(Exception):
    """A failure whose message is all the user needs."""


class InputError(MsplanError, ValueError):
    """The data or the options are wrong."""


class InfeasibleError(MsplanError):
    """No plan can meet the demand."""


class SolverError(MsplanError):
    """A solver that msplan relies on failed, or is missing."""


class NoPlanError(SolverError):
    """A solve ended before it found any plan. If there is one, it costs at least `lower_bound`."""

    def __init__(self, message: str, lower_bound: float = 0.0) -> None:
        super().__init__(message)
        self.lower_bound = lower_bound


class LockedError(MsplanError):
    """A file could not be replaced, most likely because another program has it open."""


class DiskFullError(MsplanError):
    """The disk, or the user's quota on it, has no room for a file."""


class TreeError(InputError):
    """A fault in a scenario tree; `position` is the offending node's place in the order given."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


class FacilityError(InputError):
    """A fault in the data of the facility at `position`."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


def exit_code(error: BaseException) -> int:
    return 2 if isinstance(error, InputError) else 3 if isinstance(error, InfeasibleError) else 1


def explain(error: BaseException) -> str:
    """The message for any failure; a traceback only when MSPLAN_DEBUG is 1."""
    if os.environ.get("MSPLAN_DEBUG") == "1":
        import traceback

        return "".join(traceback.format_exception(error)).rstrip()
    if isinstance(error, MsplanError):
        return f"msplan: {error}"
    if isinstance(error, KeyboardInterrupt):
        return "msplan: stopped on request, with no new result."
    if isinstance(error, MemoryError):
        return "msplan: out of memory."
    cause = " ".join(str(error).split())
    return f"msplan: unexpected {type(error).__name__}: {cause} (set MSPLAN_DEBUG=1 for a traceback)"
