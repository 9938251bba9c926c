"""SciPy's sparse arrays, loaded on first use: reading an instance imports the features for their data alone."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module("scipy.sparse"), name)
