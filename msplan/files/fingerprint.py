"""Recognise an instance by its content."""

import hashlib
import json

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance

DERIVED_BITS = 32


def fingerprint(instance: Instance) -> str:
    """SHA-256 of the names and the model's data, in hexadecimal.

    It leaves out the instance's own name, the coordinates, and the risk settings, which a solve may override.
    """
    tree = instance.tree
    names = [[name.strip() for name in group] for group in (tree.nodes, instance.facilities, instance.customers)]
    digest = hashlib.sha256(json.dumps(names).encode())
    for array in (
        tree.parent,
        _coarse(tree.conditional),
        _coarse(instance.cost),
        instance.demand,
        instance.maintenance_cost,
        instance.unit_capacity,
        instance.build_cost,
        instance.initial_units,
        instance.max_units,
        instance.shortage_cost,
    ):
        digest.update(np.ascontiguousarray(array + 0.0, "<f8").data)  # adding 0 turns -0 into 0
    return digest.hexdigest()


def _coarse(values: Floats) -> Floats:
    """Drop the last bits, in which rescaled probabilities and great-circle costs differ between readings."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2.0**DERIVED_BITS), exponent - DERIVED_BITS)
