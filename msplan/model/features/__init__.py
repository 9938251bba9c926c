"""The features of the model. Each is a module that returns early when an instance lacks its data.

Every module of this folder is found by itself, and may have any of these. docs/contributing.md shows how to add one.

    DATA                      its data, as the schema declares them
    outline(instance, shape)  shapes the design's variables
    add(instance, draft)      adds the design's costs and rows
    finish(instance, draft)   works on what all features have added
    cut(instance, draft)      adds rows that exclude no plan, and that the paper's plain formulation lacks
    link(instance, flows)     adds rows on the flows
    carry(instance, schedule) returns its data by name, as `advance` is to set them one stage on
"""

import pkgutil
from importlib import import_module
from typing import Any

FIRST = (
    "lead_times",
    "lifetimes",
    "maintenance",
    "build_costs",
    "removals",
    "max_units",
    "sites",
    "limits",
)  # in order
_NAMES = dict.fromkeys([*FIRST, *sorted(module.name for module in pkgutil.iter_modules(__path__))])
_MODULES = [import_module(f"{__name__}.{name}") for name in _NAMES]
DATA = tuple(datum for module in _MODULES for datum in getattr(module, "DATA", ()))


def hooks(*names: str) -> list[Any]:
    return [getattr(module, name) for name in names for module in _MODULES if hasattr(module, name)]
