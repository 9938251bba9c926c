"""The shapes that a kernel's arguments declare, and the check that holds a call to them.

An array is declared as `Annotated[Floats, "stages + 1, customers"]`, as an argument or as a field of a NamedTuple.
A name takes its value where it first stands alone or as `name + 1`, and must have it everywhere in the call. A name
that begins with an underscore holds only within its own tuple, `_` is any length, and a set lists alternatives.
`Annotated[int, "sites"]` is a place from 0 to that count.
"""

import ast
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np


class Declared(NamedTuple):
    """An array or a place, among a kernel's arguments."""

    path: str  # such as "problem.cost"
    dtype: np.dtype | None  # None for a place
    lengths: tuple[str, ...]

    @property
    def owner(self) -> str:
        return self.path.rpartition(".")[0]


def parse(path: str, annotation: Any) -> Declared | None:
    if get_origin(annotation) is not Annotated:
        return None
    kind, text = get_args(annotation)
    lengths = ast.parse(f"({text},)", mode="eval").body
    assert isinstance(lengths, ast.Tuple)
    scalar = kind is not int and get_args(kind)[-1]  # before NumPy 2.5, NDArray wraps it in a dtype
    dtype = np.dtype((*get_args(scalar), scalar)[0]) if scalar else None
    return Declared(path, dtype, tuple(map(ast.unparse, lengths.elts)))


def fields(annotation: Any) -> Mapping[str, Any]:
    """The annotations of a NamedTuple's fields, and none for anything else."""
    return annotation.__annotations__ if hasattr(annotation, "_fields") else {}


class Shapes:
    def __init__(self, name: str, parameters: Mapping[str, Any], constants: Mapping[str, Any]) -> None:
        """`constants` are the further names that lengths may use."""
        self._name, self._constants = name, dict(constants)
        found = [(k, each) for k, parameter in enumerate(parameters.items()) for each in _walk(*parameter)]
        self._arrays = [(k, each, _getter(each, "shape")) for k, each in found if each.dtype is not None]
        self._places = [(k, each, _getter(each, "real")) for k, each in found if each.dtype is None]
        self._last_places = lru_cache(maxsize=256)(self._fit)

    def check(self, arguments: tuple[Any, ...]) -> None:
        """Raise ValueError unless the arguments fit together. Shapes that have passed before pass at once."""
        lasts = self._last_places(tuple([shape(arguments[k]) for k, _, shape in self._arrays]))
        for (k, declared, place), last in zip(self._places, lasts, strict=True):
            if not 0 <= place(arguments[k]) <= last:
                raise self._misfit(declared, place(arguments[k]))

    def _fit(self, shapes: tuple[tuple[int, ...], ...]) -> list[int]:
        """Check the arrays' shapes, and return the most that each place may be."""
        given = [(declared, shape) for (_, declared, _), shape in zip(self._arrays, shapes, strict=True)]
        names = defaultdict[str, dict[str, int]](dict)  # of the whole call under "", and of each tuple under its path
        for declared, shape in given:
            if len(shape) != len(declared.lengths):
                raise self._misfit(declared, shape)
            for length, size in zip(declared.lengths, shape, strict=True):
                name = length.removesuffix(" + 1")
                if name.isidentifier() and name not in self._constants:
                    names[declared.owner * name.startswith("_")].setdefault(name, size - (name != length))

        def value(declared: Declared, length: str) -> Any:
            return eval(length, self._constants, names[""] | names[declared.owner])

        for declared, shape in given:
            for length, size in zip(declared.lengths, shape, strict=True):
                wanted = size if length == "_" else value(declared, length)
                if size not in (wanted if isinstance(wanted, set) else [wanted]):
                    raise self._misfit(declared, shape)
        return [value(declared, declared.lengths[0]) for _, declared, _ in self._places]

    def _misfit(self, declared: Declared, value: Any) -> ValueError:
        wanted = ", ".join(declared.lengths)
        return ValueError(f"the kernel {self._name} was given {value} for {declared.path}, which must fit ({wanted}).")


def _walk(path: str, annotation: Any) -> Iterator[Declared]:
    if declared := parse(path, annotation):
        yield declared
    for key, each in fields(annotation).items():
        yield from _walk(f"{path}.{key}", each)


def _getter(declared: Declared, attribute: str) -> Callable[[Any], Any]:
    """From the argument that holds it to an attribute of the array or the place."""
    return attrgetter(".".join([*declared.path.split(".")[1:], attribute]))
