import json

import numpy as np
import pandas as pd
import pytest
from jobs import MSPLAN, mpiexec, run

import msplan
from msplan.cli.main import main

# Hill alone reaches the north. Port and Quay are near twins for the south, and Moor is too dear.
TOWN = msplan.Instance.from_arrays(
    parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[[20, 10], [20, 10], [30, 10]], shortage_cost=50,
    cost=[[0, np.inf], [np.inf, 0], [np.inf, 0], [np.inf, 0]], facilities=["Hill", "Port", "Quay", "Moor"],
    maintenance_cost=0, unit_capacity=10, build_cost=[100, 100, 101, 400],
    limits=[{"limit": "later", "of": "spend", "stage": 2, "max": 95}],
)  # fmt: skip


@pytest.fixture(scope="module")
def plan():
    return msplan.solve(TOWN, gap=0)


def test_it_prices_each_site_and_limit_and_finds_the_twin(plan):
    found = msplan.explain(plan, gap=0)
    assert plan.plan.schedule.ordered[0].tolist() == [3, 1, 0, 0]
    rows = found.reasons.set_index(["question", "subject"])
    expected = {("drop", "Hill"): 1950, ("drop", "Port"): 1, ("add", "Quay"): 1, ("add", "Moor"): 300}
    for column in ("difference", "low", "high"):
        assert rows[column].to_dict() == pytest.approx(expected | {("ease", "later"): -50}, abs=1e-4)
    assert [each.plan.schedule.ordered[0].tolist() for each in found.alternatives] == [[3, 0, 1, 0]]
    assert found.agreement.to_numpy().tolist() == [
        ["Hill", 3, 3, 3, True],
        ["Port", 1, 0, 1, False],
        ["Quay", 0, 0, 1, False],
    ]
    assert "It is proven that every plan within 1% of the best orders now at Hill." in found.summary()


def test_one_more_unit_among_hundreds_is_no_alternative():
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=[1], demand=[[3000]], cost=[[0], [0]], maintenance_cost=[1, 2], unit_capacity=10
    )
    found = msplan.explain(msplan.solve(instance, gap=0), gap=0)
    assert (found.near_best, found.alternatives) == (2, ())


def test_a_site_that_no_plan_can_do_without_has_no_finite_price():
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=[1], demand=[[5]], cost=[[1]], maintenance_cost=1, unit_capacity=10
    )
    found = msplan.explain(msplan.solve(instance))
    assert found.reasons[["difference", "low", "high"]].to_numpy().tolist() == [[np.inf] * 3]
    assert "no plan" in found.summary()
    assert "Infeasible" in found.reasons.note[0]


def test_a_priced_plan_is_explained_against_the_best_one():
    own = msplan.evaluate(TOWN, pd.DataFrame({"facility": ["Hill", "Moor"], "ordered": [3, 1]}))
    found = msplan.explain(own, gap=0)
    assert found.reasons.set_index("subject").difference["Moor"] == 0
    assert found.reasons.set_index("subject").difference["Quay"] == pytest.approx(1)
    assert found.found.alternatives[0].excess == pytest.approx(-300)
    same = msplan.what_if(own, "demand*1", gap=0).answers[1]
    assert (same.difference, same.low, same.high, same.regret) == pytest.approx((0, 0, 0, 300), abs=1e-4)


@pytest.mark.parametrize(("keywords", "message"), [({"near": 2}, "near is 2"), ({"most": 0}, "most is 0")])
def test_a_bad_option_is_named(plan, keywords, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.explain(plan, **keywords)


def test_the_command_writes_results_that_can_be_read_and_removes_those_of_an_earlier_run(plan, tmp_path, capsys):
    msplan.write_instance(TOWN, tmp_path / "in")
    msplan.write_result(plan, out := tmp_path / "plan")
    words = ["explain", str(tmp_path / "in"), str(out), "--out", str(out)]
    assert main(words) == 0
    assert list(pd.read_csv(out / "reasons.csv")) == ["question", "subject", "difference", "low", "high"]
    assert msplan.read_result(out / "alternative-1", TOWN).objective == pytest.approx(plan.objective + 1)
    assert main([*words, "--near", "0.1%", "--most", "1"]) == 0
    assert "To ask about 1 more" in capsys.readouterr().out
    assert not (out / "alternative-1").exists()
    assert json.loads((out / "reasons.json").read_text())["alternatives"] == []


@pytest.mark.slow
def test_ranks_share_the_questions(plan, tmp_path):
    msplan.write_instance(TOWN, tmp_path / "in")
    msplan.write_result(plan, tmp_path / "plan")
    done = run(*mpiexec(3), *MSPLAN, "explain", tmp_path / "in", tmp_path / "plan", "--out", tmp_path, "--gap", 0)
    assert done.returncode == 0, done.stderr
    alone = msplan.explain(plan, gap=0).reasons
    assert pd.read_csv(tmp_path / "reasons.csv").difference.tolist() == pytest.approx(alone.difference.tolist())
