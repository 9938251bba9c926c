import numpy as np
import pytest
from samples import MODELS, example, model_of, random_instance

from msplan.engines.approximation.substructure import Usage, envelope
from msplan.model import decisions
from msplan.problem.schedule import capacity_cost
from msplan.problem.tolerance import round_up


@pytest.mark.parametrize(("name", "expected"), [("multistage", [0, 1, 3]), ("two-stage", [0, 3, 3])])
def test_proposition_2_on_the_papers_example(name, expected):
    model = model_of(example(), name)
    stock, thresholds = envelope(model, Usage(model.instance.demand, np.array([0, 500, 1500]), np.array([0, 0, 1000])))
    assert model.design.in_service(stock).ravel().tolist() == expected
    assert thresholds.tolist() == [3500]


def test_rounding_up_forgives_only_noise():
    assert round_up(np.array([0, 1e-30, (0.1 + 0.2) * 10, 3.000001, 1e12 + 0.5])).tolist() == [0, 1, 3, 4, 1e12 + 1]


def test_a_deep_tree_sums_in_jumps_what_a_shallow_one_sums_by_stage(monkeypatch):
    tree = random_instance(3, stages=7, branches=2).tree
    values = np.random.default_rng(0).random((len(tree), 2))

    def sums():
        own = decisions.decision_map(tree, "multistage")
        return np.c_[own.along_paths(np.add, values), own.along_paths(np.maximum, values), own.subtree_sums(values)]

    by_stage = sums()
    monkeypatch.setattr(decisions, "DEEP", 0)
    assert tree.stages > 4
    assert sums() == pytest.approx(by_stage)


def test_the_stock_is_bounded_by_the_largest_load():
    assert model_of(example()).design.upper.tolist() == [[3], [3]]
    assert model_of(example(initial_units=7)).design.upper.tolist() == [[7], [7]]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(20))
def test_the_designs_maps_agree_with_the_plain_arithmetic(seed, name):
    model = model_of(random_instance(seed, stages=4), name)
    design = model.design
    stock = design.settled(design.origin + np.random.default_rng(seed).integers(0, 4, design.shape))
    schedule = model.schedule(stock)
    assert (design.units(stock) == schedule.units.ravel()).all()
    assert (design.in_service(stock) == schedule.units).all()
    assert design.cost(stock) == pytest.approx(capacity_cost(model.instance, schedule))
    assert (model.stock(schedule) == stock).all()
