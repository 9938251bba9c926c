"""Which instances the paper's algorithm and bounds are about."""

import numpy as np

from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.words import listing


def beyond_the_paper(instance: Instance) -> str:
    """In words, what the instance uses that the paper's substructure does not allow for; empty if nothing."""
    harmless = {
        "groups": True,
        "discounting": True,  # it only changes each stage's prices
        "salvage": not np.isfinite(instance.lifetime).any(),
        "sites": not (instance.opening_cost.any() or instance.fixed_cost.any()),
        "nested risk": instance.tree.stages <= 2 or not instance.risk_weight.any(),  # then the two measures agree
    }
    used = [name for name in instance.extensions if not harmless.get(name)]
    return listing(used, len(used))


def check_request(instance: Instance, model: str) -> None:
    if beyond := "the adaptive model" if model == "adaptive" else beyond_the_paper(instance):
        remedy = "Use the method auto"
        if beyond == "nested risk":
            remedy += ', or set risk_measure = "stagewise" for the paper\'s measure'
        raise InputError(f"the method approx is the paper's algorithm, which does not cover {beyond}. {remedy}.")
