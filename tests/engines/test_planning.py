import numpy as np
import pytest
from samples import MODELS, example, grid_instance, model_of

import msplan
from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.engines.rounding.stock import round_stock
from msplan.problem.plan import Flows
from msplan.search.planner import Planner


@pytest.mark.parametrize("name", MODELS)
def test_rounding_keeps_the_total_and_the_parents_units(name):
    model = model_of(grid_instance(stages=4), name)
    decisions = model.design.decisions
    need = np.ceil(np.maximum.reduceat(model.service.required, decisions.first_node) / 1000)
    shares = np.random.default_rng(0).dirichlet(np.full(5, 20), len(decisions))
    units = round_stock(model, shares * need[:, None])
    before = np.vstack([np.zeros(5), units[decisions.parent[1:]]])
    assert (units >= before).all()
    assert units.sum(1).tolist() == np.maximum(need, before.sum(1)).tolist()


@pytest.mark.parametrize(
    ("units", "amounts", "accepted"),
    [
        ([0, 1, 3], [50, 150], True),
        ([0, 1, 2], [50, 150], False),
        ([0, 1, 3], [50, 140], False),
        ([0, 2, 3], [60, 150], False),
        ([2, 1, 3], [50, 150], False),
        ([0, 1.5, 3], [50, 150], False),
        ([0, 1, 5], [50, 150], False),
    ],
)
def test_no_plan_is_accepted_on_its_cost_alone(units, amounts, accepted):
    flows = Flows(np.array([1, 2]), np.zeros(2, int), np.zeros(2, int), np.array(amounts, float))
    plan = Planner(model_of(example(max_units=4))).checked(np.array(units, float)[:, None], flows)
    assert (plan is not None) == accepted


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph", "approx", "sddip"])
def test_every_method_works_without_a_first_plan(method, monkeypatch):
    monkeypatch.setattr("msplan.engines.rounding.engine.first_plan", lambda _: None)
    assert msplan.solve(example(), method=method).objective == pytest.approx(3750)
    with pytest.raises(msplan.SolverError, match=r"no plan was found by the time limit.* at least [1-9]"):
        msplan.solve(example(), method=method, time_limit=0)


def test_infeasibility_names_the_node_the_customers_and_the_shortfall():
    instance = example(
        demand=[[0, 0, 0], [10, 10, 500], [3000, 2400, 500]],
        cost=[[1, 1, np.inf], [np.inf, np.inf, 1]],
        unit_capacity=2160,
        max_units=[2, np.inf],
        nodes=["now", "low", "high"],
        customers=["Tacoma", "Olympia", "Spokane"],
    )
    with pytest.raises(msplan.InfeasibleError, match=r'"high": Tacoma and Olympia need 5,400 .* 4,320, .* 1,080'):
        check_feasible(model_of(instance))


def test_a_customer_without_a_route_is_infeasible_only_with_demand():
    check_feasible(model_of(example(demand=0, cost=[[np.inf]])))
    with pytest.raises(msplan.InfeasibleError, match="no facility with capacity has a route"):
        check_feasible(model_of(example(cost=[[np.inf]])))
