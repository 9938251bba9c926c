"""What the commands' parsers share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from msplan.problem.errors import InputError


class Parser(argparse.ArgumentParser):
    """Raises on a bad argument, so that an MPI job reports it once."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def number(wanted: str, holds: Callable[[float], bool], kind: Callable[[str], float] = float) -> Callable[[str], float]:
    """An argument type for the finite numbers that `holds` accepts; `wanted` says which they are."""

    def parse(text: str) -> float:
        try:
            value = kind(text)
            if math.isfinite(value) and holds(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f'"{text}" is not {wanted}')

    return parse


def folder(text: str) -> Path:
    """An empty name, as from an unset shell variable, must not mean the current folder."""
    if not text:
        raise argparse.ArgumentTypeError("the folder's name is empty")
    return Path(text)
