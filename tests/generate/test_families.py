from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import msplan
from msplan import InputError, generate_ev, generate_grid
from msplan.cli.main import main
from msplan.generate import checks

ARRAYS = ("demand", "cost", "maintenance_cost", "unit_capacity", "risk_weight", "confidence")


def assert_same(ours, theirs):
    assert ours.tree.nodes == theirs.tree.nodes
    np.testing.assert_array_equal(ours.tree.parent, theirs.tree.parent)
    for name in ARRAYS:
        rounding = 2e-3 if name == "demand" else 0
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-9, atol=rounding)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("sd-T7-C2", {"stages": 7}),
        ("si-T3-C4", {"branches": 4, "independent": True}),
        ("mixed-small", {"stages": 4, "facilities": 8, "customers": 15, "mixed": True}),
    ],
)
def test_the_default_seed_gives_the_reference_grids(name, shape, reference):
    assert_same(generate_grid(**shape), msplan.read_instance(reference / "instances" / name))


@pytest.mark.parametrize("pattern", ["I", "II", "III", "IV"])
def test_the_papers_network_gives_the_case_study(pattern, reference):
    sites, cities = (reference / "sources" / f"daskin{count}.csv" for count in (49, 88))
    ours = generate_ev(pattern=pattern, sites=sites, cities=cities)
    assert_same(ours, msplan.read_instance(reference / "instances" / f"ev-{pattern}"))


def test_the_shipped_example_is_the_default_charging_instance():
    shipped = msplan.read_instance(Path(__file__).parents[2] / "scenarios" / "us-charging")
    np.testing.assert_allclose(shipped.demand, generate_ev().demand, rtol=0, atol=0.5)
    np.testing.assert_allclose(shipped.cost, generate_ev().cost)


@pytest.mark.parametrize("family", [generate_grid, generate_ev])
def test_seeds_and_independence(family):
    assert np.array_equal(family(seed=5).demand, family(seed=5).demand)
    assert not np.array_equal(family(seed=5).demand, family(seed=6).demand)
    for independent, distinct in ((True, 3), (False, 9)):
        instance = family(stages=3, branches=3, independent=independent)
        assert len(np.unique(instance.demand[instance.tree.leaves], axis=0)) == distinct


@pytest.mark.parametrize(("pattern", "mean", "sigma"), [("I", 1, 0.8), ("II", 1, 2.8), ("III", 3, 0.8), ("IV", 3, 2.8)])
def test_demand_is_a_truncated_normal(pattern, mean, sigma):
    demand = generate_ev(stages=2, branches=100, pattern=pattern).demand
    wanted = stats.truncnorm(-1 / sigma, np.inf, mean, mean * sigma)
    assert stats.kstest((demand[1:] / demand[0]).ravel(), wanted.cdf).pvalue > 0.01


def test_extreme_shapes():
    assert len(generate_grid(stages=1, branches=10**30).tree) == 1
    assert len(generate_ev(stages=40, branches=1).tree) == 40
    assert generate_grid(facilities=150, customers=230).cost.shape == (3, 150, 230)
    certain = generate_grid(stages=2, sigma=0).demand
    assert np.array_equal(certain[1], certain[2])


@pytest.mark.parametrize("family", [generate_grid, generate_ev])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"stages": 10**18, "branches": 10**18}, "too large"),
        ({"stages": 10**14, "branches": 1}, "too large"),
        ({"stages": np.int64(14), "branches": np.int64(10)}, "11,111,111,111,111 nodes"),
        ({"stages": 0}, "stages is 0"),
        ({"customers": 2.5}, "customers is 2.5"),
        ({"sigma": float("nan")}, "sigma is nan"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_requests_are_refused(family, given, message):
    with pytest.raises(InputError, match=message):
        family(**given)


def test_the_limit_follows_the_available_memory(monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 2**20)
    assert len(generate_grid(stages=5).tree) == 31
    with pytest.raises(InputError, match=r"4,095 nodes.* 1 MiB are available"):
        generate_grid(stages=12)


def test_own_tables_with_awkward_names(tmp_path):
    (tmp_path / "sites.csv").write_text("Lat,Lon\n45,-122\n44,-70\n")
    names = ["Portland", "Portland", "", "Portland (2)", "node"]
    (tmp_path / "cities.csv").write_text("Town,Y,Lon,People\n" + "".join(f"{n},45,-100,1000\n" for n in names))
    columns = {"name_column": "Town", "latitude_column": "y", "population_column": "People"}
    instance = generate_ev(sites=tmp_path / "sites.csv", cities=tmp_path / "cities.csv", **columns)
    assert instance.facilities == ("site1", "site2")
    assert instance.customers == ("Portland", "Portland (3)", "city3", "Portland (2)", "node (2)")
    assert 'row 3 is "Portland (3)"' in instance.notes[1]
    assert (instance.demand[0] == 7200).all()
    msplan.write_instance(instance, tmp_path / "out")
    assert_same(msplan.read_instance(tmp_path / "out"), instance)


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        ("name,lat,lon\nA,1,1\n", {}, '"population" is missing'),
        ("name,lat,lon,pop\nA,100,1,5\n", {}, "row 2: lat is 100"),
        ("name,lat,lon,pop\nA,1,1,\n", {}, "row 2: pop is empty"),
        ("name,lat,lon,pop\n", {}, "no rows"),
        ("name,lat,lon,pop\nA,1,1,5\n", {"name_column": "nmae"}, '"nmae" is missing'),
        ("name,lat,lon,pop\nA,1,1,5\n", {"customers": 2}, "fewer than the 2"),
    ],
)
def test_faults_in_tables_are_named(text, given, message, tmp_path):
    (tmp_path / "cities.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        generate_ev(cities=tmp_path / "cities.csv", **given)


def test_the_command_replaces_an_edited_instance_only_when_forced(tmp_path, capsys):
    assert main(["generate", "grid", "--out", str(tmp_path), "--mixed"]) == 0
    with (tmp_path / "settings.toml").open("a") as settings:
        settings.write("# checked by finance\n")
    again = ["generate", "ev", "--out", str(tmp_path), "--stages", "2", "--pattern", "II"]
    assert main(again) == 2
    assert "--force" in capsys.readouterr().err
    assert_same(msplan.read_instance(tmp_path), generate_grid(mixed=True))
    assert main([*again, "--force"]) == 0
    assert_same(msplan.read_instance(tmp_path), generate_ev(stages=2, pattern="II"))
