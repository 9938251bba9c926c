"""Hold every method against the independent solver and checker."""

import math
import sys
import tempfile
from pathlib import Path

import pytest
from operations import by_baseline
from planner import MODELS, model_options

import msplan
from msplan.problem.errors import NoPlanError
from msplan.search import schedule


def checker(tools):
    sys.path.insert(0, str(tools))
    try:
        import check_plan
    finally:
        sys.path.pop(0)
    return check_plan


def results(instance, options, independent):
    """Each result, and whether its method must prove the optimum."""
    options = options | {"threads": 1, "work_limit": 20}
    yield "auto", msplan.solve(instance, gap=1e-7, **options), True
    yield "plain", msplan.solve(instance, method="ef", plain=True, gap=1e-7, **options), True
    yield "ph", msplan.solve(instance, method="ph", bundles=2, gap=1e-3, **options), False
    if independent and options["model"] != "adaptive":
        yield "sddip", msplan.solve(instance, method="sddip", gap=1e-3, **options | {"work_limit": 2}), False
    small, schedule.SMALL = schedule.SMALL, 0
    try:
        yield "direct", msplan.solve(instance, method="direct", **options | {"work_limit": 0.5}), False
    except NoPlanError as error:
        yield "direct", error, False
    finally:
        schedule.SMALL = small


def hold_instance(tools, instance, seed, independent=False):
    """Returns the optimum. The `seed` picks the model."""
    with tempfile.TemporaryDirectory() as folder:  # the files tell the outages of single nodes from usual availability
        msplan.write_instance(instance, folder)
        instance = msplan.read_instance(folder)
    options = model_options(instance, MODELS[seed % 3], seed)
    low, high = by_baseline(tools, instance, **options)
    if low == math.inf:
        with pytest.raises(msplan.InfeasibleError, match=r'^Infeasible at node "node\d+"'):
            msplan.solve(instance, **options)
        return high
    noise, check = 2e-6 * (abs(high) + instance.total_demand.max()), checker(tools)
    with tempfile.TemporaryDirectory() as folder:
        msplan.write_instance(instance, Path(folder, "in"))
        for name, result, exact in results(instance, options, independent):
            assert result.lower_bound <= high + noise, name
            if isinstance(result, msplan.Result):
                assert low - noise <= result.objective <= (high + noise if exact else math.inf), name
                assert result.lower_bound >= low - noise or not exact, name
                msplan.write_result(result, Path(folder, name))
                check.check(check.read_instance(Path(folder, "in")), Path(folder, name))
    return high
