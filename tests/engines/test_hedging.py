from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import planner
import pytest
from samples import MODELS, grid_instance, only, random_instance, seeds

import msplan
from msplan.model.split import split_scenarios
from msplan.problem.completion import schedule_from_orders
from msplan.problem.schedule import added_units, retired_units
from msplan.search.schedule import HEDGING, SIMPLEX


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


@pytest.mark.parametrize("model", planner.MODELS)
@pytest.mark.parametrize("seed", seeds([0, 1, 6, 7], range(24)))
def test_the_scenarios_state_any_mix_of_features_and_their_components_mean_what_the_docs_say(seed, model):
    instance = planner.random_planner(seed, planner.FEATURES if seed < 6 else None)
    tree, options = instance.tree, planner.model_options(instance, model, seed)
    optimum, names = planner.brute_force(instance, **options), msplan.scenario_names(instance)
    try:
        msplan.scenario_creator("scen0", instance, **options)
    except msplan.InfeasibleError:
        assert optimum == np.inf
        return
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import create_EF

    whole = create_EF(names, msplan.scenario_creator, {"instance": instance, **options}, suppress_warnings=True)
    answer = pyo.SolverFactory("highs").solve(whole, options={"mip_rel_gap": 0}, load_solutions=optimum < np.inf)
    assert pyo.check_optimal_termination(answer) == (optimum < np.inf)
    if optimum == np.inf:
        return
    assert pyo.value(whole.EF_Obj) == pytest.approx(optimum, rel=1e-6, abs=1e-6)

    def at_nodes(read):
        found = {}
        for name, path in zip(names, tree.paths(np.arange(len(tree))[tree.leaves]), strict=True):
            values = [pyo.value(entry) for entry in read(whole.component(name) if len(names) > 1 else whole)]
            found |= dict(zip(path, np.reshape(values, (tree.stages, -1)), strict=True))
        return np.array([found[node] for node in range(len(tree))])

    ordered, units, is_open, added, retired = (
        at_nodes(lambda scenario, key=key: scenario.component(key).values()).round()
        for key in ("ordered", "units", "open", "added", "retired")
    )
    schedule = schedule_from_orders(instance, ordered, is_open)
    assert (schedule.units == units).all()
    assert (added == added_units(instance, schedule)).all()
    assert (retired == retired_units(instance, schedule)).all()
    own = at_nodes(lambda one: [one.stage_cost[t] - one.money_unit * one.service_cost[t] for t in one.stage_cost])
    for node in range(len(tree)):
        held, cost, holds = planner.at_node(instance, node, ordered, is_open)
        assert holds
        assert (held == units[node]).all()
        assert own[node, 0] == pytest.approx(cost / (1 + instance.discount_rate) ** tree.stage[node], abs=1e-4)


@pytest.mark.parametrize("revise", [(2,), (3,), (2, 4)])
def test_the_scenarios_of_a_deeper_tree_have_the_adaptive_optimum_under_nested_risk(revise):
    features = ["lead", "lifetime", "sites", "nodes", "discount", "nested"]
    drawn = planner.random_planner(5, features, stages=4, nodes=14, facilities=3, customers=3, units=4)
    instance = replace(drawn.with_risk(0.6, 0.7), shortage_cost=np.full(3, 9.0))
    options = {"instance": instance, "model": "adaptive", "revise": revise}
    msplan.scenario_creator("scen0", **options)
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import create_EF

    whole = create_EF(msplan.scenario_names(instance), msplan.scenario_creator, options, suppress_warnings=True)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(whole, options={"mip_rel_gap": 0}))
    assert pyo.value(whole.EF_Obj) == pytest.approx(msplan.solve(method="ef", gap=0, **options).objective, rel=1e-6)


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
    from msplan.engines.hedging import rounds

    bounds = []

    def first_round_only(hedging, hub):
        bound = hedging.run.bound
        bounds.append((bound.certify_duals(hedging.parts.program, hedging.parts.merge().duals), bound.value))
        return True

    only(monkeypatch, "ph", SIMPLEX, HEDGING)
    monkeypatch.setattr(rounds.Hedging, "_review", first_round_only)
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


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, "highs"])
def test_solves_in_threads_of_one_program_give_what_they_give_alone(solver, monkeypatch, capfd):

    only(monkeypatch, "ph", HEDGING)

    def hedged(seed):
        instance = msplan.generate_grid(stages=3, seed=seed)
        result = msplan.solve(instance, method="ph", bundles=4, threads=1, gap=1e-3, solver=solver)
        return result.objective, result.lower_bound, result.details["weight_updates"]

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(hedged, range(3)))
    assert together == [pytest.approx(hedged(seed), rel=1e-9) for seed in range(3)]
    assert sum(updates for *_, updates in together) > 0
    print("still heard")
    assert capfd.readouterr() == ("still heard\n", "")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 26))
def test_hedging_reaches_the_bound_of_the_relaxation_on_small_instances(seed, monkeypatch):

    only(monkeypatch, "ph", HEDGING)
    only(monkeypatch, "direct", SIMPLEX)
    instance, model = random_instance(seed, 4, 3, 4, 5, units=3), MODELS[seed % 2]
    hedged, relaxed = msplan.solve(instance, model, "ph", bundles=8), msplan.solve(instance, model, "direct")
    assert hedged.lower_bound == pytest.approx(relaxed.lower_bound, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["glpk", "cbc", "appsi_highs", "gurobi_persistent", "cplex_persistent"])
def test_solvers_with_each_of_pyomos_interfaces_work(solver, monkeypatch):
    import pyomo.environ as pyo

    if not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"needs {solver}")
    only(monkeypatch, "ph", HEDGING)
    instance = msplan.generate_grid(stages=3, facilities=2, customers=3)
    assert msplan.solve(instance, method="ph", solver=solver, bundles=2, gap=1e-3).gap <= 1e-3


@pytest.mark.parametrize(("solver", "cause"), [("nonesuch", "cannot find"), ("scipy.fsolve", "on a trial")])
def test_a_solver_that_will_not_do_is_refused_before_the_solve(solver, cause):
    with pytest.raises(msplan.InputError, match=cause):
        msplan.solve(grid_instance(), solver=solver)


@pytest.mark.slow
@pytest.mark.parametrize(("stages", "branches", "bundles"), [(5, 2, 8), (7, 3, 32)])
def test_hedging_alone_proves_the_gap_with_many_bundles(stages, branches, bundles, monkeypatch):

    only(monkeypatch, "ph", HEDGING)
    result = msplan.solve(msplan.generate_ev(stages=stages, branches=branches), method="ph", bundles=bundles)
    assert result.gap <= 1e-4
    assert result.details["weight_updates"] > 0
