import numpy as np
import pytest
from samples import MODELS, grid_instance, random_instance

import msplan
from msplan.methods.hedging.bundles import split_scenarios


@pytest.mark.parametrize("seed", range(10))
def test_every_scenario_is_in_one_bundle_and_every_bundle_has_probability(seed):
    tree = random_instance(seed, stages=5, branches=4, sites=1, clients=1).tree
    chance = tree.probability[tree.leaves]
    for count in range(1, 40):
        mass = np.bincount(split_scenarios(tree, count), chance)
        assert len(mass) == min(count, np.count_nonzero(chance))
        assert (mass > 0).all()
        assert mass.sum() == pytest.approx(1)


def test_bundles_are_whole_subtrees_where_the_count_allows():
    tree = grid_instance(stages=4, branches=3).tree
    assert split_scenarios(tree, 3).tolist() == np.repeat([0, 1, 2], 9).tolist()
    assert split_scenarios(tree, 9).tolist() == np.repeat(np.arange(9), 3).tolist()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(8))
def test_mpisppys_extensive_form_of_the_scenarios_equals_ef(seed, model):
    instance = random_instance(seed, stages=4, branches=2, sites=3, clients=3, units=3)
    msplan.scenario_creator("scen0", instance)
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import create_EF

    whole = create_EF(
        msplan.scenario_names(instance), msplan.scenario_creator, {"instance": instance, "model": model},
        suppress_warnings=True,
    )  # fmt: skip
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(whole, options={"mip_rel_gap": 0}))
    assert pyo.value(whole.EF_Obj) == pytest.approx(msplan.solve(instance, model, "ef", gap=0).objective, rel=1e-6)


def test_scenarios_carry_the_trees_names_and_conditional_probabilities():
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 0, 1, 2, 2], probability=[1, 0.3, 0.7, 1, 0.4, 0.6], demand=1, cost=[[1]],
        maintenance_cost=1, unit_capacity=1,
    )  # fmt: skip
    assert msplan.node_names(instance) == ["ROOT", "ROOT_0", "ROOT_1", "ROOT_0_0", "ROOT_1_0", "ROOT_1_1"]
    scenario = msplan.scenario_creator("scen2", instance)
    assert [(node.name, node.cond_prob) for node in scenario._mpisppy_node_list] == [("ROOT", 1), ("ROOT_1", 0.7)]
    assert scenario._mpisppy_probability == pytest.approx(0.42)
    with pytest.raises(msplan.InputError, match="scen0 to scen2"):
        msplan.scenario_creator("scen3", instance)


@pytest.mark.parametrize("model", MODELS)
def test_weights_from_optimal_prices_give_the_optimal_bound_on_any_split(model, monkeypatch):
    from msplan.methods.hedging import method
    from msplan.methods.steps.relax import relax_by_simplex

    bounds = []

    def first_round_only(hedging, hub):
        bounds.append((hedging.run.certify_duals(hedging.parts.merge().duals), hedging.run.bound))
        return True

    monkeypatch.setattr(method, "kernels_ready", relax_by_simplex)
    monkeypatch.setattr(method.Hedging, "_review", first_round_only)
    for seed in range(8):
        msplan.solve(random_instance(seed, 4, 3, 4, 5, units=20), model, "ph", gap=1e-7, bundles=2 + seed)
    assert len(bounds) > 3
    for hedged, optimal in bounds:
        assert hedged == pytest.approx(optimal, rel=1e-4)


def test_hedging_prints_nothing_and_leaves_no_files(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert msplan.solve(grid_instance(), method="ph", bundles=4).details["bundles"] == 4
    assert capfd.readouterr() == ("", "")
    assert list(tmp_path.iterdir()) == []
