import json
from dataclasses import replace

import pytest

from msplan import InputError, read_instance, read_result, write_instance, write_result
from msplan.problem.plan import Flows, price_plan


@pytest.fixture
def out(result, tmp_path):
    write_result(result, tmp_path / "plan")
    return tmp_path / "plan"


def test_a_result_survives_the_round_trip(result, out):
    again = read_result(out, result.instance.with_risk(0, 0))
    for name in ("objective", "expected_cost", "lower_bound", "status", "model", "method", "seconds", "ranks", "steps"):
        assert getattr(again, name) == getattr(result, name)
    assert again.capacity.equals(result.capacity)
    assert again.flows.equals(result.flows)


def test_a_result_without_flows_or_steps(result, tmp_path):
    empty = replace(result, plan=price_plan(result.instance, result.plan.schedule, Flows.join([])), steps=())
    write_result(empty, tmp_path)
    again = read_result(tmp_path, result.instance)
    assert (len(again.flows), again.steps) == (0, ())


def test_the_summary_is_strict_json(out):
    summary = json.loads((out / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format"], summary["status"], summary["risk_weight"]) == (4, "feasible", [0.3, 0.5])
    assert summary["details"] == {"rounds": 3, "first": None}
    assert {"msplan", "python", "numpy"} <= summary["versions"].keys()


@pytest.mark.usefixtures("reference")
def test_the_independent_checker_reads_what_is_written(result, out, tmp_path, check_plan):
    write_instance(result.instance, tmp_path / "written")
    check_plan(tmp_path / "written", out)
    assert read_result(out, read_instance(tmp_path / "written")).objective == pytest.approx(result.objective)


def test_a_checkpoint_rides_along_and_goes_when_stale(result, out):
    write_result(result, out, extra={"checkpoint.npz": lambda path: path.write_text("state")})
    assert (out / "checkpoint.npz").read_text() == "state"
    write_result(result, out)
    names = sorted(path.name for path in out.glob("[!.]*"))
    assert names == ["capacity.csv", "flows.csv", "progress.csv", "sites.csv", "summary.json"]


def test_a_result_of_other_data_is_refused(result, out):
    with pytest.raises(InputError, match="other data"):
        read_result(out, replace(result.instance, demand=result.instance.demand + 1))


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("summary.json", '"format": 4', '"format": 5', "Upgrade msplan"),
        ("summary.json", "{", "", "not valid JSON"),
        ("summary.json", '"feasible"', '"fine"', '"status"'),
        ("summary.json", '"confidence"', '"other"', '"confidence" is missing'),
        ("capacity.csv", "now,1,Kent,1,3,1,0,0\n", "", 'no row for "Kent" at node "now"'),
        ("capacity.csv", "now,1,Kent,1,3", "now,1,Kent,0,2", "changed after the solve"),
        ("flows.csv", "now,Kent,Tacoma", "now,Everett,Tacoma", "row 3: the instance has no such route"),
    ],
)
def test_a_damaged_result_is_refused(result, out, edit, file, old, new, cause):
    edit(out / file, old, new)
    with pytest.raises(InputError, match=cause):
        read_result(out, result.instance)
