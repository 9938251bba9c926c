"""The calendar, removals and closings, by every method and model, against the independent solver and checker.

As a script, `python tests/search/test_shrinking.py FIRST LAST` holds those seeds. It needs MSPLAN_REFERENCE.
"""

import math
import os
import sys
from pathlib import Path

import pytest
from holding import hold_instance
from samples import seeds
from shrinking import SHRINKING, random_shrinking


def hold(tools, seed, used=None):
    independent = seed % 2 == 0
    instance = random_shrinking(seed, used, independent)
    sums_spend = any(one.since and one.of == "spend" for one in instance.limits)
    by_node = "build_cost" in dict(instance.by_node) and (sums_spend or (instance.salvage and instance.removes.any()))
    return hold_instance(tools, instance, seed, independent and not by_node)


@pytest.mark.slow
@pytest.mark.parametrize("part", SHRINKING)
def test_each_part_alone(part, reference):
    assert not math.isnan(hold(reference.parent / "oracle", 1000 + 6 * SHRINKING.index(part), [part]))


@pytest.mark.parametrize("seed", seeds(range(2), range(2, 24)))
def test_random_mixes(seed, reference):
    assert not math.isnan(hold(reference.parent / "oracle", seed))


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        print(seed, hold(Path(os.environ["MSPLAN_REFERENCE"]).parent / "oracle", seed), flush=True)
