from dataclasses import fields, replace

import numpy as np
import pytest

from msplan import InputError, Instance, read_instance, write_instance
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.tables import csv_writer, table
from msplan.problem.routes import Routes

AWKWARD = ["007", "NA", 'the "big" one', "Zürich, 北", "two\nlines", "node", "customer", "demand", "Node"]


def random_instance(seed):
    rng = np.random.default_rng(seed)
    stages, size = 1 + seed % 3, len(AWKWARD)
    nodes, scale = (1, 4, 7)[stages - 1], 10.0 ** rng.integers(-2, 10)

    def staged(*shape):
        values = rng.random((stages, *shape)) * scale
        return np.where(rng.random(shape) < 0.5, values, values[0])

    def or_inf(values):
        return np.where(rng.random(values.shape) < 0.3, np.inf, values)

    return Instance.from_arrays(
        parent=[-1, 0, 0, 0, 1, 2, 3][:nodes],
        probability=[1, *rng.dirichlet([1, 1, 1]), 1, 1, 1][:nodes],
        demand=rng.random((nodes, size)) * scale,
        cost=or_inf(staged(size, size)),
        maintenance_cost=staged(size),
        unit_capacity=staged(size),
        build_cost=staged(size) * (seed % 2),
        initial_units=rng.integers(0, 3, size),
        max_units=or_inf(rng.integers(3, 9, size)),
        shortage_cost=or_inf(rng.random(size)),
        risk_weight=rng.random(stages - 1),
        customer_coordinates=rng.uniform(-3, 3, (size, 2)),
        nodes=AWKWARD[:nodes],
        facilities=AWKWARD,
        customers=AWKWARD,
        name='a "name" \\ 🚚\n',
    )


@pytest.mark.parametrize("seed", range(12))
def test_an_instance_survives_the_round_trip_exactly(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_writer, "BLOCK_CELLS", 16)
    monkeypatch.setattr(table, "BLOCK_CELLS", 100)
    instance = random_instance(seed)
    write_instance(instance, tmp_path)
    again = read_instance(tmp_path)
    for name in {"cost", *(field.name for field in fields(Instance))} - {"tree", "routes", "notes"}:
        np.testing.assert_array_equal(getattr(again, name), getattr(instance, name), name)
    assert fingerprint(again) == fingerprint(instance)
    assert [note for note in again.notes if "older units" not in note] == []


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
@pytest.mark.parametrize("settings", [{}, {"salvage": False, "risk_measure": "stagewise"}], ids=str)
def test_groups_removal_costs_and_what_is_due_survive_too(name, settings, tmp_path):
    instance = Instance.from_arrays(
        parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[[1, 2], [3, 4], [5, 6]], cost=np.ones((3, 2)),
        maintenance_cost=1, unit_capacity=5, build_cost=9, lifetime=4, discount_rate=0.1, shortage_cost=8,
        customer_group=["north", ""], limits=[{"limit": "promise", "of": "served_share", "where": "north", "min": 0.5}],
        removal_cost=[[3, np.inf, 2], [2, 1, 2], [2, np.inf, 2]], fixed_cost=1, closing_cost=2, opening_due=[7, 0, 0],
        existing=[{"facility": 0, "units": 2, "due": 1.5}, {"facility": 2, "units": 1}], **settings,
    )  # fmt: skip
    write_instance(instance, tmp_path / name)
    again = read_instance(tmp_path / name)
    for field in ("customer_group", "existing", "limits", "salvage", "risk_measure", "objections"):
        assert getattr(again, field) == getattr(instance, field)
    for datum in ("removal_cost", "opening_due"):
        np.testing.assert_array_equal(again.values(datum), instance.values(datum))
    assert fingerprint(again) == fingerprint(instance)


def test_stages_are_written_only_where_data_vary(depots, charging):
    write_instance(read_instance(charging), charging, force=True)
    assert (charging / "costs.csv").read_text().startswith("facility,customer,cost\n")
    write_instance(read_instance(depots), depots, force=True)
    rows = [row.split(",")[:2] for row in (depots / "facilities.csv").read_text().splitlines()]
    assert rows[:5] == [["facility", "stage"], ["Kent", "1"], ["Kent", "2"], ["Kent", "3"], ["Everett", ""]]


def test_names_that_would_merge_are_refused(depots):
    with pytest.raises(InputError, match="spaces"):
        write_instance(replace(read_instance(depots), facilities=("a", "a ", "b")), depots, force=True)


def test_the_fingerprint_follows_the_model_data_only():
    instance = random_instance(5)
    assert fingerprint(replace(instance.with_risk(0.1, 0.2), name="other")) == fingerprint(instance)
    for name in ("demand", "maintenance_cost", "unit_capacity", "build_cost", "max_units", "shortage_cost"):
        assert fingerprint(replace(instance, **{name: getattr(instance, name) * 1.000001})) != fingerprint(instance)
    dearer = Routes.from_matrix(instance.cost * 1.000001, instance.tree.stages)
    assert fingerprint(replace(instance, routes=dearer)) != fingerprint(instance)
    assert fingerprint(replace(instance, customers=instance.customers[::-1])) != fingerprint(instance)
