"""The user's own rules in Pyomo. As a script it holds random ones of the given seeds against a roomier model."""

import math
import runpy
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from jobs import MSPLAN, mpiexec, run
from planner import MODELS, model_options, random_planner
from ranks import on_ranks
from samples import grid_instance, seeds
from shrinking import random_shrinking

import msplan
from msplan.api.rules import with_rules
from msplan.api.solve import solve_on
from msplan.cli.main import main
from msplan.model import model as building
from msplan.problem.errors import NoPlanError
from msplan.problem.rules import ON_DESIGN, Limit
from msplan.problem.schedule import removed_units
from msplan.runtime.options import Options
from msplan.runtime.world import ONE_PROCESS
from msplan.search import schedule

DEPOTS = Path(__file__).parents[2] / "scenarios" / "depots"
SLIPS = str(Path(__file__).parents[1] / "cases" / "defaults" / "rules.py")
CAP = """
import pyomo.environ as pyo

def rules(scenario):
    facilities = range(len(scenario.instance.facilities))
    scenario.cap = pyo.Constraint([1, 2], rule=lambda m, t: sum(m.ordered[t, i] for i in facilities) <= 2)
"""
CAPS = tuple(Limit("cap", "ordered", stage=stage, max=2.0) for stage in (2, 3))


@pytest.fixture(scope="module")
def depots():
    return msplan.read_instance(DEPOTS)


def cap(scenario):
    exec(CAP, scope := {})
    scope["rules"](scenario)


def optimum(instance, **options):
    try:
        result = msplan.solve(instance, threads=1, **{"gap": 1e-7, "work_limit": 5} | options)
    except msplan.InfeasibleError:
        return math.inf, math.inf
    except NoPlanError as error:
        return error.lower_bound, math.inf
    return result.lower_bound, result.objective


def limits_as_rules(limited, scenario):
    """Every limit on the design of `limited` but the reserve, from its definition."""
    scenario.rows, sites = pyo.ConstraintList(), limited.sites
    for limit in filter(is_plain, limited.limits):

        def counted(t, limit=limit):
            node, weights = scenario.path[t], limited.weights_of(limit)
            rate = {"spend": "build_cost", "capacity": "unit_capacity"}.get(limit.of)
            weights = weights * (limited.at_nodes(rate)[node] if rate else limit.of in ("ordered", "units"))
            counts = scenario.ordered if limit.of in ("spend", "ordered") else scenario.units
            total = sum(weight * counts[t, i] for i, weight in enumerate(weights)) + 0 * counts[t, 0]
            by_site = sites.opening_cost if limit.of == "spend" else limit.of in ("open", "opened")
            for s, weight in enumerate(by_site * limited.site_weights_of(limit)):
                before = scenario.open[t - 1, s] if t else int(sites.already_open[s])
                total += weight * (scenario.open[t, s] - int(limit.of != "open") * before)
            return total

        for t in range((limit.since or 1) - 1, len(scenario.path)):
            if limit.stage in (None, t + 1):
                total = sum(map(counted, range(limit.since - 1 if limit.since else t, t + 1)))
                scenario.rows.add((limit.min, total, limit.max))


def is_plain(limit):
    return limit.of in ON_DESIGN and limit.of != "reserve"


@pytest.mark.parametrize("seed", seeds(range(12), range(12, 60)))
def test_a_rule_reaches_the_optimum_of_the_same_limit(seed):
    if seed % 2:
        limited = random_shrinking(seed, [["opened", "since"], ["times", "removal"]][seed // 2 % 2])
    else:
        limited = random_planner(
            seed, ["limits", "minimum", *[("sites", "lead"), ("nodes", "lifetime")][seed // 2 % 2]]
        )
    free = replace(limited, limits=tuple(one for one in limited.limits if not is_plain(one)))
    options = model_options(limited, MODELS[seed % 3], seed)
    expected = optimum(limited, **options)
    assert optimum(free, rules=partial(limits_as_rules, limited), **options) == pytest.approx(expected, 1e-5, 1e-5)


def random_rule(seed, scenario):
    """Rows with both signs, over any stages. With an odd seed they also differ by scenario."""
    rng, stages, instance = np.random.default_rng(seed), len(scenario.path), scenario.instance
    scenario.rows, kinds = pyo.ConstraintList(), ["units", "units", "ordered", "ordered", "open", "added", "retired"]
    for _ in range(rng.integers(1, 4)):
        terms = []
        for kind in rng.choice(kinds + ["removed"] * 2 * instance.shrinks, rng.integers(1, 4)).tolist():
            item = int(rng.integers(len(instance.sites.names if kind == "open" else instance.facilities)))
            terms.append(
                rng.choice([-2, -1, -1, 0.5, 1, 1, 3]) * getattr(scenario, kind)[int(rng.integers(stages)), item]
            )
        least = int(rng.integers(-6, 4)) - seed % 2 * (scenario.path[-1] % 2)
        scenario.rows.add(sum(terms) + 0 * scenario.units[0, 0] >= least)
    return scenario


def assert_kept(result, rule):
    """By Pyomo's own arithmetic on the plan's figures."""
    instance, counts = result.instance, result.unit_counts()
    counts |= {"open": result.plan.schedule.open, "removed": removed_units(instance, result.plan.schedule)}
    for path in instance.tree.paths(np.arange(instance.tree.parents, len(instance.tree))).tolist():
        model = pyo.ConcreteModel()
        model.instance, model.path = instance, path
        for name, values in counts.items():
            start = dict(np.ndenumerate(values[path]))
            model.add_component(name, pyo.Var(list(start), initialize=start))
        assert all(row.slack() >= -1e-9 for row in rule(model).rows.values())


def hold(seed, monkeypatch):
    size = {"stages": 3, "nodes": 7, "facilities": 3, "customers": 2, "units": 2}
    instance = (random_shrinking if seed % 4 < 2 else random_planner)(seed, independent=seed % 3 == 0, **size)
    rule, options = partial(random_rule, seed), model_options(instance, MODELS[seed // 4 % 3], seed)
    try:
        ruled = with_rules(ONE_PROCESS, instance, rule)
        with monkeypatch.context() as patch:  # so that the reference rests on no argument about what is enough

            def roomy(instance, shape):
                shape.enough, shape.reorders = shape.enough + 60, shape.reorders | True

            patch.setattr(building, "make_room_for_rules", roomy)
            low, high = optimum(ruled, method="ef", plain=True, **options)
        found = {"auto": optimum(ruled, **options), "ph": optimum(ruled, method="ph", work_limit=0.3, **options)}
    except msplan.InputError as error:
        if "max_units" not in str(error):
            raise
        return "refused"
    if seed % 6 == 0 and options["model"] != "adaptive":
        found["sddip"] = optimum(ruled, method="sddip", work_limit=0.3, **options)
    if found["auto"][1] < math.inf:
        assert_kept(msplan.solve(instance, rules=rule, threads=1, work_limit=1, **options), rule)
    monkeypatch.setattr(schedule, "SMALL", 0)
    found["compiled"] = optimum(ruled, method="direct", work_limit=0.3, **options)
    noise = 1e-5 * (1 + abs(high)) if high < math.inf else 0
    for name, (bound, cost) in found.items():
        assert bound <= high + noise, name
        assert cost >= low - noise, name
    assert found["auto"][1] <= high + noise
    return high


@pytest.mark.parametrize("seed", seeds([0, 3, 5, 10], range(32)))
def test_no_method_cuts_off_the_optimum_under_any_linear_rule(seed, monkeypatch):
    assert hold(seed, monkeypatch) is not None


def test_a_rule_may_call_for_more_units_than_any_demand(depots):
    def many(scenario):
        scenario.many = pyo.Constraint(expr=scenario.units[2, 1] >= 100 + 3 * scenario.units[2, 0])

    result = msplan.solve(depots, rules=many)
    assert result.status == "optimal"
    leaves = result.plan.units[depots.tree.leaves]
    assert (leaves[:, 1] == 100 + 3 * leaves[:, 0]).all()


@pytest.mark.parametrize("name", ["units", "ordered", "added", "retired", "removed", "open"])
def test_slices_and_loops_see_every_variable(name, depots):
    def digest(terms):
        def rule(m):
            m.c = pyo.Constraint(expr=m.units[0, 0] + sum(terms(getattr(m, name))) >= 5)

        return with_rules(ONE_PROCESS, depots, rule).rules.digest

    spelt = digest(lambda each: [each[1, i] for i in range(3)])
    assert digest(lambda each: each[1, :]) == digest(lambda each: [each[t, i] for t, i in each if t == 1]) == spelt


def test_a_bound_in_one_scenario_does_not_pass_to_the_next(depots):
    rules = with_rules(ONE_PROCESS, depots, lambda m: m.path[2] == 4 and m.ordered[2, :].setub(1)).rules
    assert (rules.node.tolist(), rules.item.tolist()) == ([4] * 3, [0, 1, 2])


@pytest.mark.slow
def test_what_was_computed_under_other_rules_is_refused(depots, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cap.py").write_text(CAP)
    ruled = msplan.solve(depots, rules=cap, out="ruled")
    pd.DataFrame({"facility": depots.facilities, "ordered": ruled.plan.schedule.ordered[0]}).to_csv("orders.csv")
    with pytest.raises(msplan.InputError, match="holds other rules already"):
        msplan.solve(ruled.instance, rules=lambda m: m.units[0, 0].setub(99))
    msplan.value_of_multistage(depots).write("value")
    own = ["evaluate", str(DEPOTS), "orders.csv", "--then-adapt", "--out"]
    assert main([*own, "free"]) == main([*own, "kept", "--rules", "cap.py"]) == 0
    report = ["report", str(DEPOTS), "ruled", "--out", "page"]
    assert main([*report, "--against", "kept"]) == 0
    for option in (["--value", "value"], ["--against", "free"]):
        assert main([*report, *option]) == 2
        assert "under other rules" in capsys.readouterr().err


def test_fixed_and_bounded_variables_are_rules(depots):
    def pinned(scenario):
        scenario.ordered[0, 1].fix(7)
        scenario.units[2, 2].setub(0)
        scenario.twice = pyo.Constraint(expr=scenario.units[1, 1] >= 2 * scenario.ordered[0, 1])

    plan = msplan.solve(depots, rules=pinned).plan
    assert plan.schedule.ordered[0, 1] == 7
    assert not plan.units[:, 2].any()
    assert plan.units[depots.tree.levels[1], 1].min() == 14


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m.c = pyo.Constraint(expr=m.units[0, 0] * m.units[0, 1] <= 3)", '"c" is not linear'),
        ("m.c = pyo.Constraint(expr=m.flow[0, 0, 0] <= 3)", "flow rests on the flows"),
        ("m.c = pyo.Constraint(expr=m.stage_cost[0] <= 3)", "stage_cost rests on the flows"),
        ("m.extra = pyo.Var()", '"extra" is a new Var'),
        ("m.goal = pyo.Objective(expr=m.units[0, 0])", '"goal" is a new Objective'),
        ("m.c = pyo.Constraint(expr=m.units[0, 0] * float('nan') <= 3)", "not a number"),
        ("m.c = pyo.Constraint(expr=m.units[3, 0] <= 3)", r"line 3 of .*own.py: KeyError: .*\(3, 0\)"),
        ("m.units[0, 0] <= 3", "add no constraint"),
        ("return m.units[0, 0] <= 3", "returns a constraint"),
        ("copy = m.clone(); copy.units[0, 0].setub(3); return copy", "returns a constraint or a model"),
        ("m.c = m.units[0, 0] <= 3", '"c" holds a constraint, but is no pyo.Constraint'),
        ("m.c = [pyo.Constraint(expr=m.units[0, 0] <= 3)]", '"c" holds a constraint'),
        ("import pyomo.kernel as k; m.c = k.constraint(m.units[0, 0] <= 3)", '"c" holds a constraint'),
        ("m.c = pyo.Constraint(expr=m.units[0, 0] <= 3); m.c = m.units[0, 1] <= 3", '"c" is set twice'),
        ("m.c = pyo.Constraint([0]); m.c[0] = m.units[0, 0] <= 3; m.c[0] = m.units[0, 1] <= 3", "set twice"),
        ("m.c = pyo.ConstraintList(); m.c.add(m.units[0, 0] <= 3); m.c = pyo.ConstraintList()", "assigned twice"),
        ("m.b = pyo.Block(); m.b.c = pyo.Constraint(); m.b.c = pyo.Constraint()", '"c" is assigned twice'),
        ("m.b = pyo.Block(); m.b = pyo.Block()", '"b" is assigned twice'),
        ("m.open = pyo.Constraint(expr=m.units[0, 0] <= 3)", '"open" is assigned twice'),
        ("m.ordered[0, 0] = 3", r"ordered\[0,0\] is given a value, which binds nothing"),
        ("m.ordered.ub = 3", "ordered.ub binds nothing"),
        ("return (m.units[t, 0] <= 3 for t in range(2))", "returns a constraint"),
        ("m.ordered[0, 0].fix()", "fixed without a value"),
        ("m.s = pyo.Set(initialize=[0, 3, 4]); m.ordered[0, 0].domain = m.s", "not a plain range"),
        ("m.ordered[0, 0].domain = pyo.RangeSet(0.5, 3.5, 1)", "not a plain range"),
        ("m.ordered[0, 0].domain = pyo.RangeSet(0, 1, 0) | pyo.RangeSet(5, 9, 0)", "not a plain range"),
        ("m.s = pyo.SOSConstraint(var=m.ordered, sos=1)", '"s" is a new SOSConstraint'),
        ("m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)", "special ordered sets"),
        ("m.b = pyo.Block(); m.b.x = pyo.Var()", '"b.x" is a new Var'),
        ("import pyomo.gdp as gdp; m.d = gdp.Disjunct()", '"d" is a new Disjunct'),
        ("1 / 0", 'scenario of node "slow-steady", at line 3 of .*own.py: ZeroDivisionError'),
        ("raise SystemExit(0)", "SystemExit"),
        ("m.c = (", "own.py cannot be run.*SyntaxError"),
    ],
)
def test_anything_else_is_refused_with_the_reason(line, message, tmp_path, capsys):
    (tmp_path / "own.py").write_text(f"import pyomo.environ as pyo\ndef rules(m):\n    {line}\n")
    assert main(["solve", str(DEPOTS), "--out", str(tmp_path / "out"), "--rules", str(tmp_path / "own.py")]) == 2
    with pytest.raises(ValueError, match=message):
        raise ValueError(capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [("one_name_in_a_loop", '"cap" is assigned twice'), ("orders_in_pairs", "not a plain range of whole numbers")],
)
def test_a_rule_that_would_be_replaced_or_cut_is_refused(name, message, depots, tmp_path, capsys):
    for quiet in ([], ["--quiet"]):
        assert main(["solve", str(DEPOTS), "--out", str(tmp_path / "out"), "--rules", f"{SLIPS}:{name}", *quiet]) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(msplan.InputError, match=message):
        msplan.solve(depots, rules=runpy.run_path(SLIPS)[name])


def test_what_a_rule_plainly_says_is_kept(depots):
    def rule(m):
        m.part = pyo.Block()
        m.part.cap = pyo.Constraint(range(3), rule=lambda _, i: m.units[0, i] <= 7)
        m.part.cap[1].deactivate()
        del m.part.cap[2]
        m.draft = pyo.Constraint(expr=m.units[1, 0] <= 1)
        del m.draft
        m.draft = pyo.Constraint(expr=m.units[1, 0] <= 9)
        m.ordered[0, 0].domain = pyo.Binary
        m.ordered[0, 1].domain = pyo.RangeSet(2, 5)
        m.ordered[0, 2].setub(1)
        m.ordered[0, 2].setub(4)
        m.ranges = pyo.ConstraintList()
        m.ranges.add((None, m.units[2, 0], 8))
        return m.draft

    rules = with_rules(ONE_PROCESS, depots, rule).rules
    assert {(rules.names[name], least) for name, least in zip(rules.name, rules.least, strict=True)} == {
        ("part.cap[0]", -7),
        ("draft", -9),
        ("ranges[1]", -8),
        ("ordered[0,0]", 0),
        ("ordered[0,0]", -1),
        ("ordered[0,1]", 2),
        ("ordered[0,1]", -5),
        ("ordered[0,2]", -4),
    }


def test_a_rule_that_declares_a_scenario_infeasible_is_not_skipped(depots):
    def rule(m):
        m.units[0, 0].setub(99)
        m.never = pyo.Constraint(rule=lambda _: pyo.Constraint.Infeasible)

    with pytest.raises(msplan.MsplanError, match="never"):
        msplan.solve(depots, rules=rule)


def test_the_flag_names_a_missing_file_or_function(tmp_path, capsys):
    (tmp_path / "own.py").write_text("def budget(m): pass")
    for given, words in (("none.py", "no file"), ("own.py", "own.py:budget"), ("own.py:budgte", 'mean "budget"')):
        assert main(["solve", str(DEPOTS), "--out", str(tmp_path / "out"), "--rules", str(tmp_path / given)]) == 2
        assert words in capsys.readouterr().err


def test_a_rule_that_no_plan_keeps_is_named(depots):
    def impossible(scenario):
        scenario.shut = pyo.Constraint(range(3), rule=lambda m, i: m.units[1, i] <= 1)

    with pytest.raises(msplan.InfeasibleError, match=r'the rule "shut\[0\]" cannot be kept'):
        msplan.solve(depots, rules=impossible)


def test_methods_that_cannot_keep_the_rules_say_why():
    instance = msplan.generate_grid(independent=True)

    def by_scenario(scenario):
        scenario.own = pyo.Constraint(expr=scenario.units[2, 0] >= scenario.path[-1])

    with pytest.raises(msplan.InputError, match="differ between scenarios"):
        msplan.solve(instance, method="sddip", rules=by_scenario)
    with pytest.raises(msplan.InputError, match="does not cover own rules"):
        msplan.solve(instance, method="approx", rules=by_scenario)


def test_a_result_keeps_its_rules_so_that_its_bound_is_never_taken_for_the_instances(depots, tmp_path):
    result = msplan.solve(depots, rules=cap, out=tmp_path / "plan")
    assert result.lower_bound > msplan.solve(depots).objective
    stored = msplan.read_result(tmp_path / "plan", depots)
    assert stored.instance.rules.digest == result.instance.rules.digest
    assert (msplan.explain(stored, work_limit=0.3).reasons.query("question != 'ease'").low >= 0).all()
    msplan.write_report(stored, tmp_path / "plan.html")
    assert "own rules (cap)" in (tmp_path / "plan.html").read_text()
    for refused in (
        lambda: msplan.what_if(stored, "demand*1.1"),
        lambda: msplan.value_of_multistage(stored.instance),
        lambda: msplan.simulate(stored, 3, policy="replan"),
        lambda: msplan.write_instance(stored.instance, tmp_path / "in"),
    ):
        with pytest.raises(msplan.InputError, match="rules under which this plan was solved"):
            refused()
    with pytest.raises(msplan.InputError, match="made for other rules"):
        msplan.solve(depots, out=tmp_path / "plan", resume=True)
    assert msplan.solve(depots, rules=cap, out=tmp_path / "plan", resume=True).objective == result.objective
    assert msplan.solve(depots, start=tmp_path / "plan").objective < result.objective

    (tmp_path / "plan" / "msplan-rules.npz").write_bytes(b"")
    with pytest.raises(msplan.InputError, match="missing or damaged"):
        msplan.read_result(tmp_path / "plan", depots)
    msplan.solve(depots, out=tmp_path / "plan", force=True)
    assert not (tmp_path / "plan" / "msplan-rules.npz").exists()


def test_an_advanced_instance_is_not_solved_without_the_rules_of_its_plan(depots, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text("def rules(scenario):\n    scenario.units[:, 2].setub(0)\n")
    assert main(["solve", str(DEPOTS), "--out", "plan", "--rules", "own.py"]) == 0
    assert main(["advance", str(DEPOTS), "plan", "--to", "fast", "--out", "next"]) == main(["check", "next"]) == 0
    for words in (["solve"], ["solve", "--quiet"], ["value"], ["what-if", "demand*1.1"]):
        assert main([words[0], "next", *words[1:], "--out", "later"]) == 2
        assert "needs_rules" in capsys.readouterr().err
    assert main(["solve", "next", "--out", "later", "--rules", "own.py"]) == 0
    assert not msplan.read_result("later", msplan.read_instance("next")).plan.units[:, 2].any()

    later = msplan.advance(msplan.read_result("plan", depots), "fast")
    for refused in (
        lambda: msplan.solve(later),
        lambda: msplan.export(later, "later.lp"),
        lambda: msplan.evaluate(later, pd.DataFrame({"facility": ["Lacey"], "ordered": [1]})),
        lambda: msplan.scenario_creator("scen0", later),
    ):
        with pytest.raises(msplan.InputError, match="needs_rules"):
            refused()
    free = msplan.solve(replace(later, needs_rules=False))
    assert free.plan.units[:, 2].any()
    assert not msplan.advance(free, "fast-boom").needs_rules


def test_shares_of_the_tree_keep_the_rules(monkeypatch):
    instance = grid_instance(stages=4)

    def ramp(scenario):
        scenario.ramp = pyo.Constraint([1, 2, 3], rule=lambda m, t: m.units[t, 0] + m.units[t, 1] <= 9 + m.units[0, 1])

    best = msplan.solve(instance, rules=ramp)
    monkeypatch.setattr(schedule, "SMALL", 0)
    options = Options(0.01, threads=1, work_limit=3)
    result = on_ranks(3, lambda job: solve_on(job, with_rules(job, instance, ramp), "multistage", "direct", options))[0]
    assert result.instance.rules.digest == best.instance.rules.digest
    assert result.lower_bound <= best.objective
    assert msplan.solve(instance).objective < best.lower_bound <= result.objective
    assert result.status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_hedging_with_a_rule_reaches_the_optimum_of_that_limit(ranks, depots, check_plan, tmp_path):
    (tmp_path / "cap.py").write_text(CAP)
    msplan.write_instance(limited := replace(depots, limits=CAPS), tmp_path / "limited")
    words = "solve", DEPOTS, "--out", tmp_path / "out", "--method", "ph", "--rules", tmp_path / "cap.py", "--gap", 0
    done = run(*mpiexec(ranks), *MSPLAN, *words)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path / "out", depots)
    assert (result.ranks, result.method, result.details["weight_updates"] > 0) == (ranks, "ph", True)
    assert (result.lower_bound, result.objective) == pytest.approx(optimum(limited), rel=1e-6)
    check_plan(tmp_path / "limited", tmp_path / "out")


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        with pytest.MonkeyPatch.context() as patch:
            print(seed, hold(seed, patch), flush=True)
