"""The checks on the arguments of `Instance.from_arrays`. Each returns the argument as the instance holds it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.routes import Routes

LARGEST = 1e15  # beyond this, whole numbers are no longer exact in floating point


def parents(values: ArrayLike) -> Ints:
    above = numbers("parent", values)
    if above.ndim != 1 or not np.isin(above, np.arange(-1, len(above))).all():
        raise InputError("parent must list, for each node, its parent's position, or -1 for the root.")
    return above.astype(np.int64)


def routes(
    cost: ArrayLike,
    pairs: ArrayLike | None,
    stages: int,
    facilities: Sequence[str] | None,
    customers: Sequence[str] | None,
) -> tuple[Routes, tuple[int, int]]:
    """The routes, and the numbers of facilities and customers."""
    if pairs is None:
        matrix = numbers("cost", cost)
        if matrix.ndim not in (2, 3) or not matrix.size:
            raise InputError("cost must have the shape (facilities, customers) or (stages, facilities, customers).")
        count, clients = matrix.shape[-2:]
        layers = 1 if matrix.shape[:-2] in ((), (1,)) else stages
        matrix = amounts("cost", matrix, (layers, count, clients), unlimited=True)
        return Routes.from_matrix(matrix, stages), (count, clients)
    if facilities is None or customers is None or not len(facilities) * len(customers):
        raise InputError("with routes, name the facilities and the customers, for some may have no route.")
    ends, counts = numbers("routes", pairs), (len(facilities), len(customers))
    if ends.shape[1:] != (2,) or not ((ends >= 0) & (ends < counts) & (ends == np.floor(ends))).all():
        raise InputError("routes must list pairs of positions (facility, customer), counted from 0.")
    facility, customer = ends.astype(np.int64).T
    keys = np.sort(facility * counts[1] + customer)
    for key in keys[1:][np.diff(keys) == 0][:1].tolist():
        raise InputError(f"routes lists the pair {divmod(key, counts[1])} twice.")
    return Routes.from_list(facility, customer, amounts("cost", cost, (stages, len(ends)), unlimited=True)), counts


def numbers(label: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{label} must hold numbers: {error}.") from None


def shaped(label: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = numbers(label, values)
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(f"{label} has the shape {array.shape}, which does not fit {shape}.") from None


def amounts(
    label: str, values: ArrayLike, shape: tuple[int, ...], unlimited: bool = False, whole: bool = False, low: int = 0
) -> Floats:
    array = numbers(label, values)
    good = (array >= low) & ((array <= LARGEST) | (unlimited & (array == np.inf)))
    if whole:
        good &= array == np.floor(array)
    if not good.all():
        at = np.unravel_index(np.argmin(good), array.shape)
        place = f"{label}[{', '.join(map(str, at))}]" if at else label
        kind = "a whole number" if whole else "a number"
        raise InputError(
            f"{place} is {array[at]:g}; it must be {kind} from {low} to {LARGEST:g}{', or inf' * unlimited}."
        )
    return shaped(label, array, shape)


def risk(label: str, values: ArrayLike, stages: int) -> Floats:
    array = numbers(label, values)
    if array.ndim and array.shape != (stages - 1,):
        raise InputError(f"{label} lists {array.size} values; give one number, or {stages - 1} for the later stages.")
    closed = label == "risk_weight"
    for value in array[~((array >= 0) & ((array <= 1) if closed else (array < 1)))][:1]:
        raise InputError(f"{label} is {value:g}; it must be at least 0 and {'at most' if closed else 'below'} 1.")
    return np.r_[0.0, np.broadcast_to(array, stages - 1)]


def names(kind: str, given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    listed = tuple(f"{kind}{k + 1}" for k in range(count)) if given is None else tuple(map(str, given))
    if len(listed) != count:
        raise InputError(f"there are {len(listed)} {kind} names for {count} entries.")
    for name, times in Counter(listed).items():
        if times > 1 or not name.strip():
            raise InputError(f'the {kind} name "{name}" is {"used twice" if times > 1 else "empty"}.')
    return listed


def labels(kind: str, given: Sequence[str] | None, defaults: tuple[str, ...]) -> tuple[str, ...]:
    """A name for each facility, where an empty one takes its default; nothing if all are their defaults."""
    if given is None:
        return ()
    if isinstance(given, str) or len(given) != len(defaults):
        raise InputError(f"{kind} must list a name for each of the {len(defaults)} facilities.")
    found = tuple(default if name in (None, "") else str(name) for name, default in zip(given, defaults, strict=True))
    return () if found == defaults else found


def by_node(
    given: Mapping[str, ArrayLike], known: Sequence[str], order: Ints, count: int
) -> tuple[tuple[str, Floats], ...]:
    """The arrays that override anything, with their nodes in the instance's `order`."""
    for name in set(given) - set(known):
        raise InputError(f"by_node has {name!r}; it takes {', '.join(known)}.")
    arrays = [(name, shaped(f"by_node {name}", given[name], (len(order), count))) for name in known if name in given]
    for name, array in arrays:
        amounts(f"by_node {name}", np.where(np.isnan(array), 0, array), array.shape)
    return tuple((name, array[order]) for name, array in arrays if not np.isnan(array).all())


def setting(label: str, value: Any, high: float = LARGEST) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= float(value) <= high):
        raise InputError(f"{label} is {value!r}; it must be a number from 0 to {high:g}.")
    return float(value)


def choice(label: str, value: Any, options: Sequence[Any]) -> Any:
    if np.ndim(value) or value not in options:
        raise InputError(f"{label} is {value!r}; it must be {' or '.join(map(repr, options))}.")
    return options[options.index(value)]
