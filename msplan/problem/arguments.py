"""The checks on the arguments of `Instance.from_arrays`. Each returns the argument as the instance holds it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem import schema
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.routes import Routes
from msplan.problem.schema import LARGEST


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
    products: int = 1,
) -> tuple[Routes, tuple[int, int]]:
    """The routes, and the numbers of facilities and customers. A route that names no product is for each."""
    if pairs is None:
        matrix = numbers("cost", cost)
        if matrix.ndim not in (2, 3) or not matrix.size:
            raise InputError("cost must have the shape (facilities, customers) or (stages, facilities, customers).")
        count, clients = matrix.shape[-2:]
        layers = 1 if matrix.shape[:-2] in ((), (1,)) else stages
        matrix = amounts("cost", matrix, (layers, count, clients), unlimited=True)
        return Routes.from_matrix(np.tile(matrix, products), stages), (count, clients)
    if facilities is None or customers is None or not len(facilities) * len(customers):
        raise InputError("with routes, name the facilities and the customers, for some may have no route.")
    ends, counts = numbers("routes", pairs), (len(facilities), len(customers))
    sizes = (*counts, products)[: ends.shape[-1] if ends.ndim == 2 else 0]
    if len(sizes) < 2 or ends.shape[1] > 3 or not ((ends >= 0) & (ends < sizes) & (ends == np.floor(ends))).all():
        raise InputError("routes must list pairs of positions (facility, customer), counted from 0.")
    keys = np.sort(np.ravel_multi_index(tuple(ends.astype(np.int64).T), sizes))
    for key in keys[1:][np.diff(keys) == 0][:1].tolist():
        raise InputError(f"routes lists the pair {tuple(map(int, np.unravel_index(key, sizes)))} twice.")
    facility, customer, *named = ends.astype(np.int64).T
    prices, copies = amounts("cost", cost, (stages, len(ends)), unlimited=True), 1 if named else products
    product = named[0] if named else np.repeat(np.arange(products), len(ends))
    goods = product * counts[1] + np.tile(customer, copies)
    return Routes.from_list(np.tile(facility, copies), goods, np.tile(prices, copies)), counts


def demand(values: ArrayLike, factor: Floats, shape: tuple[int, ...], divided: bool) -> Floats:
    """`shape` is (nodes, periods, products, customers), which the result has if it is `divided` into any of those.

    A demand with an axis of periods holds as it is. One without holds in each period, times its `factor`.
    """
    if not divided:
        return amounts("demand", values, (shape[0], shape[-1])) * factor
    if (dimensions := numbers("demand", values).ndim) == len(shape):
        return amounts("demand", values, shape)
    base = amounts("demand", values, (shape[0], *shape[-max(dimensions - 1, 1) :]))
    return np.broadcast_to(base.reshape(shape[0], 1, -1, shape[-1]) * factor, shape).copy()


def declared(given: Mapping[str, ArrayLike], sizes: Mapping[str, int], order: Ints) -> dict[str, Floats]:
    """Data of the schema, given the `sizes` of its axes, with their nodes in the instance's `order`."""
    checked = {}
    for name, values in given.items():
        datum, array = schema.data()[name], numbers(name, values)
        shape = tuple(sizes[axis] for axis in (*datum.varies, schema.ITEMS[datum.table]))
        stated = (1,) * (len(shape) - array.ndim) + array.shape
        if "stage" not in datum.varies and len(stated) == len(shape):  # an axis that is not given takes no memory
            shape = (*(1 if one == 1 else size for one, size in zip(stated[:-1], shape, strict=False)), shape[-1])
        array = amounts(name, array, shape, datum.default == np.inf, datum.whole, datum.low, datum.high)
        array = array[order] if "node" in datum.varies and len(array) > 1 else array
        checked[name] = array if "stage" in datum.varies else schema.compact(array)
    return checked


def columns(given: Mapping[str, ArrayLike], count: int) -> dict[str, Floats]:
    """nan stands for an empty cell."""
    arrays = {name: shaped(f"columns[{name!r}]", values, (count,)) for name, values in given.items()}
    for name, array in arrays.items():
        amounts(f"columns[{name!r}]", np.where(np.isnan(array), 0, array), array.shape, low=-LARGEST)
    return arrays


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
    label: str, values: ArrayLike, shape: tuple[int, ...], unlimited: bool = False, whole: bool = False,
    low: float = 0, high: float = LARGEST,
) -> Floats:  # fmt: skip
    array = numbers(label, values)
    good = (array >= low) & ((array <= high) | (unlimited & (array == np.inf)))
    if whole:
        good &= array == np.floor(array)
    if not good.all():
        at = np.unravel_index(np.argmin(good), array.shape)
        place = f"{label}[{', '.join(map(str, at))}]" if at else label
        kind = "a whole number" if whole else "a number"
        raise InputError(
            f"{place} is {array[at]:g}; it must be {kind} from {low:g} to {high:g}{', or inf' * unlimited}."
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


def labels(
    kind: str, given: Sequence[str] | None, defaults: tuple[str, ...], items: str = "facilities"
) -> tuple[str, ...]:
    """A name for each of the `items`, where an empty one takes its default; nothing if all are their defaults."""
    if given is None:
        return ()
    if isinstance(given, str) or len(given) != len(defaults):
        raise InputError(f"{kind} must list a name for each of the {len(defaults)} {items}.")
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
