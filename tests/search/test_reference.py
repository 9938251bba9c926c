"""The published instances, held against the independent checker and the known optima."""

import pytest
from samples import MODELS

import msplan

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("family", ["ev", "si", "sd", "orlib", "example"])
def test_the_default_method_proves_the_gap(family, model, reference, check_plan, tmp_path):
    folders = sorted((reference / "instances").glob(f"{family}-*"))
    assert folders
    for folder in folders:
        assert msplan.solve(msplan.read_instance(folder), model, out=tmp_path).gap <= 1e-4, folder.name
        check_plan(folder, tmp_path)
