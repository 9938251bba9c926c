"""Each feature of the planner's model, and random mixes of them, against brute force in all three models."""

import numpy as np
import pytest
from jobs import MSPLAN, mpiexec, run
from planner import FEATURES, MODELS, assert_plan, brute_force, model_options, random_planner
from samples import seeds

import msplan
from msplan.problem.errors import NoPlanError
from msplan.search import schedule


def results(instance, options, monkeypatch, hedged):
    """Each result, and whether its method must prove the optimum."""
    yield msplan.solve(instance, gap=1e-7, threads=1, **options), True
    yield msplan.solve(instance, method="ef", gap=1e-7, threads=1, plain=True, **options), True
    if hedged:
        yield msplan.solve(instance, method="ph", gap=1e-2, threads=1, bundles=2, **options), False
    with monkeypatch.context() as patch:
        patch.setattr(schedule, "SMALL", 0)
        yield msplan.solve(instance, method="direct", threads=1, work_limit=2, **options), False


def relaxation(instance, method, **options):
    """The bound of the plain formulation. Without the search, a limit may leave no plan."""
    try:
        return msplan.solve(instance, method=method, plain=True, **options).lower_bound
    except NoPlanError as error:
        return error.lower_bound


def assert_solved(instance, options, monkeypatch, hedged=False):
    optimum = brute_force(instance, **options)
    if optimum == np.inf:
        with pytest.raises(msplan.InfeasibleError, match=r'^Infeasible at node "node\d"'):
            msplan.solve(instance, **options)
        return
    relaxed = relaxation(instance, "direct", gap=1e-7, **options)
    for result, exact in results(instance, options, monkeypatch, hedged):
        assert_plan(result)
        least = optimum * (1 - 1e-6) if exact else relaxed * (0.98 if result.method == "ph" else 1 - 2e-4)
        assert least - 1e-9 <= result.lower_bound <= optimum * (1 + 1e-7) + 1e-9, result.method
        assert optimum * (1 - 1e-9) <= result.objective <= (optimum * (1 + 1e-6) + 1e-9 if exact else np.inf), (
            result.method
        )


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_alone(feature, seed, model, monkeypatch):
    instance = random_planner([seed, FEATURES.index(feature)], [feature])
    assert_solved(instance, model_options(instance, model, seed), monkeypatch)


@pytest.mark.parametrize("seed", seeds(range(0, 60, 5), [seed for seed in range(60) if seed % 5]))
def test_random_mixes(seed, monkeypatch):
    instance = random_planner(seed, stages=[3, 3, 2, 4][seed % 4])
    assert_solved(instance, model_options(instance, MODELS[seed % 3], seed), monkeypatch, hedged=seed < 24)


def feasible(seed, **size):
    """A larger instance with most features, the model to solve, and its optimum by branch and bound."""
    for attempt in range(100):
        instance = random_planner([seed, attempt], [f for k, f in enumerate(FEATURES) if (seed + k) % 4], **size)
        options = model_options(instance, MODELS[seed % 3], seed)
        try:
            return instance, options, msplan.solve(instance, method="ef", gap=1e-7, threads=1, **options).objective
        except msplan.InfeasibleError:
            continue
    raise AssertionError("no feasible instance")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_the_independent_checker_accepts_the_result_and_it_resumes(seed, check_plan, tmp_path):
    instance, options, optimum = feasible(seed, stages=4, nodes=12, facilities=4, customers=5, units=5)
    msplan.write_instance(instance, tmp_path / "in")
    instance = msplan.read_instance(tmp_path / "in")
    first = msplan.solve(instance, method="direct", threads=2, out=tmp_path / "out", **options)
    check_plan(tmp_path / "in", tmp_path / "out")
    assert 0.9 * optimum <= first.lower_bound <= optimum * (1 + 1e-7)
    assert first.objective <= 1.02 * optimum
    resumed = msplan.solve(instance, out=tmp_path / "out", resume=True, time_limit=0, **options)
    assert (resumed.objective, resumed.lower_bound) == pytest.approx((first.objective, first.lower_bound))


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize("seed", seeds([0], range(1, 6)))
def test_hedging_alone_comes_near_the_relaxation(seed, solver):
    instance, options, optimum = feasible(seed, stages=3, nodes=9, facilities=3, customers=4, units=300)
    hedged = relaxation(instance, "ph", gap=1e-3, bundles=2, solver=solver, **options)
    assert 0.98 * relaxation(instance, "direct", gap=1e-3, **options) <= hedged <= optimum * (1 + 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "flags"),
    [(0, ["--bundles", "2"]), (1, ["--solver", "highs"]), (2, ["--bundles", "3"]), (3, ["--method", "ph"])],
)
def test_on_ranks(seed, flags, tmp_path):
    instance, options, optimum = feasible(seed, stages=4, nodes=12, facilities=4, customers=5, units=5)
    msplan.write_instance(instance, tmp_path / "in")
    flags = [*flags, "--model", options["model"], *(f"--revise={stage}" for stage in options.get("revise", ()))]
    done = run(*mpiexec(2), *MSPLAN, "solve", tmp_path / "in", "--out", tmp_path / "out", *flags)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path / "out", msplan.read_instance(tmp_path / "in"))
    assert_plan(result)
    assert (result.ranks, result.status, result.objective) == (2, "optimal", pytest.approx(optimum, rel=1e-4))


@pytest.mark.parametrize("model", MODELS[:2])
@pytest.mark.parametrize("seed", range(16))
def test_sddip_takes_every_feature(seed, model):
    instance = random_planner(seed, independent=True, stages=2 + seed % 2)
    try:
        optimum = msplan.solve(instance, model, gap=1e-8).objective
    except msplan.InfeasibleError:
        with pytest.raises(msplan.InfeasibleError):
            msplan.solve(instance, model, "sddip")
        return
    result = msplan.solve(instance, model, "sddip", gap=1e-5, binary=True, threads=1)
    assert_plan(result)
    assert optimum * (1 - 2e-4) <= result.lower_bound <= optimum * (1 + 1e-7) + 1e-9
    assert result.objective == pytest.approx(optimum, rel=1e-4)


def test_sddip_refuses_prices_that_depend_on_the_past():
    arrays = {"parent": [-1, 0, 0, 1, 2], "probability": [1, 0.5, 0.5, 1, 1], "demand": 5, "cost": [[1]]}
    arrays |= {"maintenance_cost": 1, "unit_capacity": 2, "by_node": {"build_cost": [[1], [2], [3], [2], [3]]}}
    with pytest.raises(msplan.InputError, match="stagewise-independent"):
        msplan.solve(msplan.Instance.from_arrays(**arrays), method="sddip")


def test_sddip_with_a_lead_time_refuses_an_impossible_outcome_that_only_one_family_has():
    arrays = {"parent": [-1, 0, 0, 1, 2, 2], "probability": [1, 0.5, 0.5, 1, 1, 0], "cost": [[1]], "lead_time": 1}
    arrays |= {"demand": [[0], [1], [2], [3], [3], [90]], "maintenance_cost": 1, "unit_capacity": 2}
    with pytest.raises(msplan.InputError, match="has no child like"):
        msplan.solve(msplan.Instance.from_arrays(**arrays), method="sddip")
