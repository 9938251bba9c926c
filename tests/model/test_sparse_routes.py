"""A network pays for its routes, not for its facilities times its customers."""

import tracemalloc

import numpy as np
import pytest
from samples import assert_feasible

import msplan
from msplan.io.instance import fingerprint
from msplan.io.instance.migration import as_it_was_meant
from msplan.problem.routes import Routes


def ring(facilities, customers, reach=2):
    """Each customer has routes from `reach` neighbouring facilities."""
    rng, customer = np.random.default_rng(0), np.repeat(np.arange(customers), reach)
    facility = (customer * facilities // customers + np.tile(np.arange(reach), customers)) % facilities
    return {
        "parent": [-1, 0, 0], "probability": [1, 0.5, 0.5], "demand": rng.uniform(50, 150, (3, customers)),
        "routes": np.c_[facility, customer], "cost": rng.random(len(customer)),
        "maintenance_cost": 1, "unit_capacity": 1,
        "facilities": list(map(str, range(facilities))), "customers": list(map(str, range(customers))),
    }  # fmt: skip


def test_no_command_builds_the_matrix(tmp_path, monkeypatch):
    monkeypatch.setattr(Routes, "matrix", lambda *_: pytest.fail("the matrix was built"))
    msplan.write_instance(msplan.Instance.from_arrays(**ring(6, 20)), tmp_path / "in")
    instance = msplan.read_instance(tmp_path / "in")
    for method in ("auto", "ef", "ph", "approx", "sddip"):
        assert msplan.solve(instance, method=method, gap=0.01, out=tmp_path / "out").gap <= 0.01
    result = msplan.read_result(tmp_path / "out", instance)
    msplan.simulate(result, 3)
    msplan.value_of_multistage(instance, gap=0.01)
    msplan.export(instance, tmp_path / "model.lp")
    msplan.write_report(result, tmp_path / "report")


@pytest.mark.slow
def test_a_network_too_wide_for_a_matrix_is_read_and_planned_in_little_memory(tmp_path):
    msplan.write_instance(msplan.Instance.from_arrays(**ring(1000, 30_000)), tmp_path / "in")  # a matrix of 720 MB
    tracemalloc.start()
    instance = msplan.read_instance(tmp_path / "in")
    result = msplan.solve(instance, time_limit=0, out=tmp_path / "out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert instance.flow_count == 180_000
    assert result.gap < 0.5
    assert peak < 100e6


def test_a_list_and_a_matrix_make_the_same_instance(monkeypatch):
    arrays = ring(5, 12)
    listed = msplan.Instance.from_arrays(**arrays)
    matrix = np.full((5, 12), np.inf)
    matrix[tuple(arrays["routes"].T)] = arrays["cost"]
    dense = msplan.Instance.from_arrays(**arrays | {"routes": None, "cost": matrix})
    assert (listed.cost == matrix).all()
    assert_feasible(msplan.solve(listed, gap=0.01))
    stored = fingerprint.fingerprint(dense)
    monkeypatch.setattr(fingerprint, "BLOCK", 7)
    assert fingerprint.fingerprint(listed) == stored
    monkeypatch.setattr(fingerprint, "MOST_CELLS", 0)
    assert fingerprint.fingerprint(listed) != stored
    assert as_it_was_meant(listed, {"fingerprint": stored})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"routes": [[0, 0], [0, 0]], "cost": 1}, r"pair \(0, 0\) twice"),
        ({"routes": [[0, 12]], "cost": 1}, "pairs of positions"),
        ({"cost": [1, 2]}, "does not fit"),
        ({"customers": None}, "name the facilities and the customers"),
    ],
)
def test_a_bad_list_is_explained(change, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.Instance.from_arrays(**ring(5, 12) | change)
