from dataclasses import replace

import highspy
import pytest
from samples import MODELS, random_instance

import msplan
from msplan.cli.main import main
from msplan.methods import background


def solved(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    background.start(highs.run).result()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("seed", range(12))
def test_highs_finds_the_same_optimum_in_the_file(seed, suffix, tmp_path):
    instance, model = random_instance(seed, 3, 2, 3, 3, units=4, money=1e3, amount=10.0 ** (seed - 2)), MODELS[seed % 2]
    msplan.export(instance, tmp_path / f"model{suffix}", model, plain=seed % 3 == 0)
    optimum = msplan.solve(instance, model, gap=0).objective
    assert solved(tmp_path / f"model{suffix}").getObjectiveValue() == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", ["model.MPS", "a model.lp"])
def test_names_are_readable_and_distinct(name, tmp_path):
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=1, demand=3, cost=[[1], [2], [3], [4]], maintenance_cost=1, unit_capacity=2,
        nodes=["2027"], facilities=["Köln Süd", "Koln-Sud", "=1+1", "東京"],
    )  # fmt: skip
    msplan.write_instance(replace(instance, name="two\nlines"), tmp_path / "in")
    assert main(["export", str(tmp_path / "in"), "--out", str(tmp_path / name)]) == 0
    highs = solved((tmp_path / name).rename(tmp_path / f"read{name[name.index('.') :].lower()}"))
    units = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert units["units(2027,Koln_Sud)"] == 2
    assert {"units(2027,Koln_Sud#2)", "units(2027,_1_1)", "flow(2027,_,customer1)"} <= set(units)


def test_another_ending_is_refused(tmp_path):
    with pytest.raises(msplan.InputError, match=r"\.mps or \.lp"):
        msplan.export(random_instance(0), tmp_path / "model.txt")
