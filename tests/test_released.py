"""Files of every released format still open whole. Each folder of released/ is as that release wrote it."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msplan
from msplan.cli.main import main

RELEASED = Path(__file__).parent / "released"
# For each stored result, why its proof no longer holds, if so.
CAUSES = {
    "1/result": "the risk measure is now nested",
    "2/result": "share of its life",
    "2-cfe1eec/result": "share of its life",
    "2-cfe1eec/result-sddip": "",
    "3/result": "",
    "3/result-sddip": "",
    "3/result-two-stages": "",
    "3/result-years": "whose middle lies within its life",
    "3/result-no-salvage": "share of its life",
    "3/result-early-retirement": "may now be removed",
    "3/result-forbidden-route": "so wide a range",
    "3/result-forbidden-node": "so wide a range",
    "3/result-route-order": "reads the routes differently",
    "3/result-budget-in-format-1": "reads data that it left out",
    "3/result-price-in-format-2": "reads data that it left out",
}
OPTIMA = {
    "3/result-no-salvage": 288_750,
    "3/result-early-retirement": 500,
    "3/result-forbidden-route": 2488,
    "3/result-route-order": 440,
    "3/result-budget-in-format-1": 680,
    "3/result-price-in-format-2": -955,
}


def instance_of(name):
    return RELEASED / name.replace("result", "instance")


def stored(name):
    return msplan.read_result(RELEASED / name, msplan.read_instance(instance_of(name)))


def table(name, key):
    file = RELEASED / name / f"{key}.csv"
    return pd.read_csv(file, keep_default_na=False) if file.exists() else pd.read_parquet(file.with_suffix(".parquet"))


def test_every_stored_result_is_listed():
    assert {path.parent.relative_to(RELEASED).as_posix() for path in RELEASED.glob("*/*/summary.json")} == set(CAUSES)


@pytest.mark.parametrize("name", CAUSES)
def test_a_result_opens_with_its_plan_flows_and_figures(name):
    result, summary = stored(name), json.loads((RELEASED / name / "summary.json").read_text())
    assert (result.objective, result.expected_cost) == pytest.approx((summary["objective"], summary["expected_cost"]))
    for key, frame in (("capacity", result.capacity), ("flows", result.flows)):
        written = table(name, key)
        for column in written:
            assert frame[column].tolist() == pytest.approx(written[column].tolist()), column
    if CAUSES[name]:
        assert CAUSES[name] in result.outdated
        assert result.outdated in result.summary()
        assert (result.status, result.lower_bound) == ("feasible", -math.inf)
        assert (result.progress.lower_bound == -math.inf).all()
    else:
        assert (result.outdated, result.status, result.lower_bound) == ("", summary["status"], summary["lower_bound"])


@pytest.mark.parametrize("name", CAUSES)
def test_a_result_is_reported(name, tmp_path):
    assert main(["report", str(instance_of(name)), str(RELEASED / name), "--out", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text().replace("<wbr/>", "")
    assert ("its proof no longer holds" in page) == bool(CAUSES[name]) != ("It is proven that" in page)
    if (cases := RELEASED / name / "cases.json").exists():
        assert all(row["case"] in page for row in json.loads(cases.read_text())["cases"][1:])


@pytest.mark.parametrize("name", CAUSES)
def test_a_checkpoint_resumes_with_its_bound_only_if_that_still_holds(name, tmp_path):
    shutil.copytree(RELEASED / name, tmp_path / "out")
    instance, before, log = msplan.read_instance(instance_of(name)), stored(name), []
    method = before.method.replace("direct", "auto")
    after = msplan.solve(instance, method=method, out=tmp_path / "out", resume=True, work_limit=1, log=log.append)
    said = " ".join(" ".join(log).split())
    if CAUSES[name]:
        assert CAUSES[name] in said
        assert after.lower_bound <= OPTIMA.get(name, msplan.solve(instance, gap=1e-7).objective) + 1e-6
        assert after.objective == pytest.approx(OPTIMA.get(name, after.objective))
    else:
        assert "Resuming" in said
        assert after.objective <= before.objective + 1e-9
        assert after.lower_bound >= before.lower_bound - 1e-9
    assert not msplan.read_result(tmp_path / "out", instance).outdated


def test_cuts_on_stagewise_risk_are_not_used_for_nested_risk_although_the_proof_holds(tmp_path):
    name = "3/result-two-stages"
    shutil.copytree(RELEASED / name, tmp_path / "out")
    instance = msplan.read_instance(instance_of(name))
    after = msplan.solve(instance, method="sddip", out=tmp_path / "out", resume=True, iterations=8, threads=1)
    assert instance.risk_measure == "nested"
    assert stored(name).lower_bound + 0.5 < after.lower_bound <= msplan.solve(instance).objective


def test_the_command_resumes_an_instance_that_is_now_read_differently(tmp_path):
    name = "3/result-budget-in-format-1"
    shutil.copytree(RELEASED / name, tmp_path / "out")
    words = ["solve", str(instance_of(name)), "--out", str(tmp_path / "out"), "--resume", "--risk-weight", "0"]
    assert main([*words, "--quiet"]) == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["objective"] == 680


@pytest.mark.parametrize("name", [name for name, cause in CAUSES.items() if not cause])
def test_the_independent_checker_accepts_a_result_that_holds_once_it_is_written_again(name, check_plan, tmp_path):
    msplan.write_result(stored(name), tmp_path)
    check_plan(instance_of(name), tmp_path)


def test_nothing_is_built_on_a_proof_that_no_longer_holds(tmp_path):
    result = stored("3/result-no-salvage")
    paths = result.instance.demand[result.instance.tree.paths(result.instance.tree.scenarios)]
    for use in (
        lambda: msplan.what_if(result, "demand*2"),
        lambda: msplan.explain(result),
        lambda: msplan.simulate(result, paths, policy="replan"),
        lambda: msplan.solve(result.instance),
        lambda: msplan.write_result(result, tmp_path),
    ):
        with pytest.raises(msplan.InputError, match="its proof no longer holds"):
            use()


def test_its_plan_is_still_a_start_and_advances_under_todays_meanings():
    name = "3/result-no-salvage"
    result, instance = stored(name), msplan.read_instance(instance_of(name))
    assert msplan.solve(instance, start=result).objective == OPTIMA[name]
    later = msplan.advance(result, instance.tree.nodes[1])
    assert (later.salvage, later.objections) == (True, ())
    assert np.array_equal(later.owned_units[0], result.plan.units[0] * (instance.lifetime > 1))


def test_stored_analyses_do_not_pass_for_those_of_a_new_result(tmp_path):
    name = "3/result-years"
    result = msplan.solve(msplan.read_instance(instance_of(name)))
    with pytest.raises(msplan.InputError, match="gave them another meaning"):
        msplan.write_report(result, tmp_path, value=RELEASED / name / "value.json")
