import re
import shutil
from dataclasses import replace
from pathlib import Path

import highspy
import pytest
from jobs import run
from samples import MODELS, random_instance

import msplan
from msplan.cli.main import main
from msplan.solvers import background


def solved(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    background.start(highs.run).result()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def by_highs(path):
    return solved(path).getObjectiveValue()


def by_glpk(path):
    done = run("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "--write", path.with_suffix(".out"))
    assert "warning" not in done.stdout
    return float(re.search(r"^s mip \d+ \d+ o (\S+)", path.with_suffix(".out").read_text(), re.M)[1])


def by_cbc(path):
    done = run("cbc", path, "solve", "solution", path.with_suffix(".out"))
    assert "###" not in done.stdout  # its warnings
    return float(re.match(r"Optimal - objective value (\S+)", path.with_suffix(".out").read_text())[1])


@pytest.fixture(params=["highs", "glpsol", "cbc"])
def optimum_of(request):
    if request.param != "highs" and not shutil.which(request.param):
        pytest.skip(f"needs {request.param}")
    return {"highs": by_highs, "glpsol": by_glpk, "cbc": by_cbc}[request.param]


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_every_solver_finds_the_optimum_of_the_depots_under_the_longest_names(suffix, optimum_of, tmp_path):
    instance = msplan.read_instance(Path(__file__).parents[2] / "scenarios" / "depots")
    long = {key: tuple(name * 20 for name in getattr(instance, key)) for key in ("facilities", "customers")}
    for each in (instance, replace(instance, **long)):
        msplan.export(each, tmp_path / f"model{suffix}")
        assert optimum_of(tmp_path / f"model{suffix}") == pytest.approx(26565.475, rel=1e-9)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("seed", range(16))
def test_every_solver_finds_the_same_optimum_in_the_file(seed, suffix, optimum_of, tmp_path):
    instance, model = (
        random_instance(seed, 3, 2, 3, 3, units=4, money=1e3, amount=10.0 ** (seed % 12 - 2)),
        MODELS[seed % 2],
    )
    msplan.export(instance, tmp_path / f"model{suffix}", model, plain=seed % 3 == 0)
    optimum = msplan.solve(instance, model, gap=0).objective
    assert optimum_of(tmp_path / f"model{suffix}") == pytest.approx(optimum, rel=1e-6)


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
