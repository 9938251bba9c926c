"""The two features of docs/contributing.md work as they are written there, with no other edit."""

import re
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from samples import example

import msplan
from msplan.io.instance.fingerprint import fingerprint
from msplan.model import features
from msplan.problem import schema

GUIDE = (Path(__file__).parents[2] / "docs/contributing.md").read_text()


@pytest.fixture(autouse=True)
def plugged_in(monkeypatch):
    modules = []
    for text in re.findall(r'^```text\n(""".*?)^```', GUIDE, re.M | re.S):
        modules.append(ModuleType("feature"))
        exec(text, vars(modules[-1]))
    monkeypatch.setattr(features, "_MODULES", [*features._MODULES, *modules])
    monkeypatch.setattr(features, "DATA", (*features.DATA, *(datum for each in modules for datum in each.DATA)))
    schema.data.cache_clear()
    yield
    schema.data.cache_clear()


def test_a_rule_on_orders_is_read_written_and_solved(tmp_path):
    instance = example(max_order=2)
    msplan.write_instance(instance, tmp_path)
    again = msplan.read_instance(tmp_path)
    assert fingerprint(again) == fingerprint(instance) != fingerprint(example())
    assert again.extensions == ["max_order"]
    result = msplan.solve(again)
    assert (result.objective, result.plan.units.ravel().tolist()) == (4750, [1, 1, 3])
    with pytest.raises(msplan.InputError, match="max_order"):
        msplan.solve(again, method="approx")


def test_a_rule_on_flows_binds_the_flows_and_is_named_where_it_cannot_hold():
    assert np.allclose(msplan.solve(example(max_rate=120, shortage_cost=100)).flows.amount, [50, 120])
    with pytest.raises(msplan.InfeasibleError, match=r'max_rate of "facility1".* 150, against its 120'):
        msplan.solve(example(max_rate=120))


def test_a_feature_carries_its_own_data_one_stage_on(monkeypatch):
    memory = SimpleNamespace(carry=lambda instance, schedule: {"max_order": schedule.units[0] + 6})
    monkeypatch.setattr(features, "_MODULES", [*features._MODULES, memory])
    assert msplan.advance(msplan.solve(example(max_order=2)), "node3").max_order.tolist() == [[7]]


def test_the_file_reference_has_every_datum():
    text = (Path(__file__).parents[2] / "docs/reference/files.md").read_text()
    assert [datum.name for datum in schema.CORE if f"`{datum.name}`" not in text] == []
