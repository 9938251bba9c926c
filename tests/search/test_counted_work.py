"""Long loops count their work, or end early."""

import numpy as np
from samples import model_of

import msplan
from msplan.engines.branching import strengthen
from msplan.search import repair
from msplan.search.planner import Planner


def test_a_work_limit_ends_the_search_for_flow_covers(monkeypatch):
    instance = msplan.generate_network(stages=2, branches=2, facilities=300, customers=300, routes=4, shortage=True)
    find, spent = strengthen.broken_covers, []

    def counted(program, flows, solution, seat):
        before = seat.spent
        cuts = find(program, flows, solution, seat)
        spent.append((seat.spent - before) / 1e9)
        return cuts

    monkeypatch.setattr(strengthen, "broken_covers", counted)
    result = msplan.solve(instance, work_limit=0.4, threads=1)
    assert result.status is msplan.Status.WORK_LIMIT
    assert result.work < 0.5
    assert spent
    assert min(spent) > 0.02


def test_a_repair_ends_at_the_stage_where_it_breaks_a_budget(monkeypatch):
    """The wish asks for a facility that the budget does not allow."""
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[[10], [20], [30]], cost=[[1], [2], [3]],
        maintenance_cost=1, build_cost=[1, 100, 1], unit_capacity=10,
        limits=[{"limit": "budget", "of": "spend", "max": 50}],
    )  # fmt: skip
    model = model_of(instance)
    relieve, nodes = repair._relieve, []
    monkeypatch.setattr(repair, "_relieve", lambda *given: nodes.append(given[2]) or relieve(*given))
    stock = np.zeros(model.design.shape)
    wish = stock + np.array([0, 5, 0])
    assert Planner(model).complete(stock, wish) is None
    assert nodes == [0]
