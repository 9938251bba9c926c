"""A program that follows the manual keeps working. These are the calls, attributes, flags and columns that it shows."""

import inspect
from functools import cache
from operator import attrgetter
from pathlib import Path

import pytest

import msplan
from msplan.cli.main import main

DEPOTS = Path(__file__).parents[1] / "scenarios" / "depots"
LIMITS = "gap time_limit work_limit threads log"
RISK = "risk_weight confidence"
SETTINGS = f"""{RISK} name existing limits discount_rate salvage risk_measure gap time_limit work_limit currency unit
    demand_unit stage_names periods products supply stage_years end_year"""
TREE = "stages branches facilities customers sigma seed"

CALLS = {  # the arguments that may go by position, in their order, and the further keywords
    "advance": ("result to", "demand"),
    "evaluate": ("instance units model", f"sites revise then_adapt {LIMITS}"),
    "explain": ("plan", f"near most {LIMITS}"),
    "export": ("instance path model plain", "revise"),
    "fit": (
        "history",
        """stages branches date customer demand where since until exclude drop_repeats stage_length measure missing
        scale damping seed date_order decimal encoding product periods drop_totals""",
    ),
    "generate_ev": (
        "",
        f"{TREE} pattern independent sites cities name_column latitude_column longitude_column population_column",
    ),
    "generate_grid": ("", f"{TREE} independent mixed"),
    "generate_network": (
        "",
        f"""{TREE} routes units shortage lead_time lifetime site_costs budget nested periods products plants revenue
        promise emissions shrink""",
    ),
    "instance_from_frames": ("", f"facilities tree demand costs customers cost_per_mile cost_per_km format {SETTINGS}"),
    "node_names": ("instance", ""),
    "read_instance": ("path", ""),
    "read_result": ("path instance", ""),
    "scenario_creator": ("name instance model relax", "revise"),
    "scenario_names": ("instance", ""),
    "simulate": ("plans paths", f"tail seed first policy {LIMITS}"),
    "solve": (
        "instance model method",
        f"""seed solver plain bundles cuts binary iterations out resume checkpoint_every revise start rules parquet
        {LIMITS}""",
    ),
    "tree_from_paths": ("paths branches", "exclude decimal encoding product drop_totals"),
    "value_of_multistage": ("instance", f"delta1 delta2 bounds_only revisions {LIMITS}"),
    "what_if": ("base cases", f"model revise {LIMITS}"),
    "write_instance": ("instance path", "parquet"),
    "write_report": ("result path", "value what_if against reasons"),
    "write_result": ("result path", "parquet"),
    "Forecast.write": ("self path fill", ""),
    "Instance.from_arrays": (
        "",
        f"""parent probability demand cost maintenance_cost unit_capacity build_cost initial_units max_units
        shortage_cost nodes facilities customers routes lead_time lifetime site opening_cost fixed_cost group by_node
        columns {SETTINGS}""",
    ),
    "Instance.values": ("self name", ""),
    "Instance.with_risk": (f"self {RISK}", ""),
    **{f"{name}.write": ("self path", "") for name in ("Explanation", "Simulation", "Value", "WhatIf")},
}

MEMBERS = {
    "Explanation": "reasons agreement alternatives summary",
    "Forecast": "paths tree operations stage_years summary",
    "Instance": "cost customers demand facilities notes sites tree",
    "Result": """status objective lower_bound gap expected_cost capacity sites flows supplies progress triggers model
        revise method seconds work ranks threads request details instance summary""",
    "Simulation": "outcomes summary",
    "Status": "OPTIMAL FEASIBLE WORK_LIMIT TIME_LIMIT INTERRUPTED",
    "Value": """two_stage multistage vms_low vms_high paper_bounds case recommendation perfect_information mean_demand
        mean_demand_breaks revisions notes summary""",
    "WhatIf": "cases results summary",
}

SOLVING = "out quiet gap work-limit time-limit threads"
MODEL = "model revise risk-weight confidence"
FORECASTING = "out quiet branches fill product exclude drop-totals decimal encoding"
GENERATING = "out force parquet quiet seed stages branches sigma facilities customers"
PLACES = "sites cities name-column latitude-column longitude-column population-column"
FLAGS = {
    "advance": "out quiet to demand",
    "check": "help",
    "compare": f"out quiet methods time-limit gap threads seed {MODEL}",
    "doctor": "library compile",
    "evaluate": f"then-adapt rules {MODEL} {SOLVING}",
    "explain": f"near most {SOLVING}",
    "export": f"out plain {MODEL}",
    "fit": f"""date customer demand where drop-repeats since until date-order missing stages stage-length measure
        periods scale damping seed {FORECASTING}""",
    "generate ev": f"independent pattern {PLACES} {GENERATING}",
    "generate grid": f"independent mixed {GENERATING}",
    "generate network": f"""routes units shortage lead-time lifetime site-costs budget nested shrink periods products
        plants revenue promise emissions {GENERATING}""",
    "init": "out",
    "report": "out quiet value what-if reasons against",
    "scripts": "out",
    "simulate": f"paths samples policy first tail seed {SOLVING}",
    "solve": f"""resume start checkpoint-every parquet rules method seed solver bundles cuts binary iterations plain
        {MODEL} {SOLVING}""",
    "study": f"list out quiet instances seed gap time-limit part merge {PLACES}",
    "tree": FORECASTING,
    "value": f"delta1 delta2 bounds-only revisions risk-weight confidence {SOLVING}",
    "what-if": f"plan {MODEL} {SOLVING}",
}

COLUMNS = {  # the first ones, in their order
    "capacity": "node stage facility added units",
    "flows": "node facility customer amount",
    "progress": "seconds iteration lower_bound objective",
}


@cache
def solved():
    return msplan.solve(msplan.read_instance(DEPOTS))


@pytest.mark.parametrize("name", CALLS)
def test_a_function_takes_its_arguments_and_needs_no_others(name):
    positional, keywords = map(str.split, CALLS[name])
    signature = inspect.signature(attrgetter(name)(msplan))
    bound = signature.bind(*positional, **{keyword: keyword for keyword in keywords})
    assert bound.arguments == {argument: argument for argument in positional + keywords}


@pytest.mark.parametrize("name", MEMBERS)
def test_a_class_has_its_members(name):
    kind = getattr(msplan, name)
    assert set(MEMBERS[name].split()) <= {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}


def test_errors_can_be_caught_by_their_bases():
    assert issubclass(msplan.InputError, ValueError)
    assert issubclass(msplan.NoPlanError, msplan.SolverError)
    for kind in (msplan.InputError, msplan.InfeasibleError, msplan.SolverError):
        assert issubclass(kind, msplan.MsplanError)


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_offers_its_flags(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")  # or the help breaks a flag at its hyphen
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    offered = capsys.readouterr().out.replace(",", " ").split()
    assert [flag for flag in FLAGS[command].split() if f"--{flag}" not in offered] == []


@pytest.mark.parametrize("table", COLUMNS)
def test_a_result_has_its_columns_in_frames_and_files(table, tmp_path):
    columns = COLUMNS[table].split()
    msplan.write_result(solved(), tmp_path)
    header = (tmp_path / f"{table}.csv").read_text().splitlines()[0].split(",")
    assert header[: len(columns)] == list(getattr(solved(), table).columns[: len(columns)]) == columns


def test_an_instance_gives_its_costs_as_a_matrix():
    instance = solved().instance
    assert instance.cost.shape == (instance.tree.stages, len(instance.facilities), len(instance.customers))
