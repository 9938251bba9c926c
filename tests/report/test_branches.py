import numpy as np
import pytest

from msplan import Instance
from msplan.report.branches import BranchNames


def names(parent, demand, nodes, **more):
    probability = 1 / np.bincount(np.add(parent, 1))[np.add(parent, 1)]
    instance = Instance.from_arrays(
        parent=parent, probability=probability, demand=np.c_[demand], nodes=nodes.split(), cost=[[1]],
        maintenance_cost=1, unit_capacity=1, **more,
    )  # fmt: skip
    return list(map(BranchNames(instance), nodes.split()))


def test_codes_give_way_to_how_demand_goes():
    found = names([-1, 0, 0, 1, 1, 2], [5, 9, 4, 12, 8, 4], "r b1 b2 b1-1 b1-2 b2-1", stage_years=[2025, 2026, 2027])
    assert found == [
        "today", "high in 2026", "low in 2026", "high in 2026, then high", "high in 2026, then low", "low in 2026",
    ]  # fmt: skip


def test_the_users_own_words_stay():
    nodes = "2027 2028-slump 2028-boom 2029-slump-flat 2029-boom-stall 2029-boom-boom"
    assert names([-1, 0, 0, 1, 2, 2], [5, 4, 9, 4, 9, 12], nodes)[4] == "boom in stage 2, then stall"


def test_a_stage_is_named_after_one_without_a_choice():
    assert names([-1, 0, 1, 1], [1, 1, 1, 2], "a b c d")[1:] == ["as forecast", "low in stage 3", "high in stage 3"]


@pytest.mark.parametrize("demand", [[3, 3, 3], [1, 2, 2, 3], range(9)])
def test_siblings_never_share_a_name(demand):
    found = names([-1, *[0] * len(demand)], [1, *demand], " ".join(f"node{k}" for k in range(len(demand) + 1)))
    assert len(set(found)) == len(found)
    assert not any("node" in name for name in found)
