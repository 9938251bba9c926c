"""The failures that msplan explains to its user."""


class MsplanError(Exception):
    """A failure whose message is all the user needs."""


class InputError(MsplanError, ValueError):
    """The data or the options are wrong."""


class InfeasibleError(MsplanError):
    """No plan can meet the demand."""


class SolverError(MsplanError):
    """A solver that msplan relies on failed, or is missing."""


class TreeError(InputError):
    """A fault in a scenario tree; `position` is the offending node's place in the order given."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position
