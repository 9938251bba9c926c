"""What the commands' parsers share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from msplan.problem.errors import InputError


class _Store(argparse.Action):
    """Scripts override a number or a choice by giving it again. Two files or lists may be meant to add up."""

    def __call__(self, _: argparse.ArgumentParser, args: argparse.Namespace, value: Any, option: Any = None) -> None:
        given = vars(args).setdefault("given_options", set())
        overrides = isinstance(value, int | float) or self.choices or self.dest in ("out", "method", "solver")
        if option and self.dest in given and value != getattr(args, self.dest) and not overrides:
            raise argparse.ArgumentError(self, "it is given twice, but only one can count. Give it once")
        given.add(self.dest)
        setattr(args, self.dest, value)


class Parser(argparse.ArgumentParser):
    """Raises on a bad argument, so that an MPI job reports it once."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Store)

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
