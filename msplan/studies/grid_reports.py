"""Tables and charts of the studies on the grid family."""

from functools import partial

import pandas as pd

from msplan.analysis.paper_bounds import PaperBounds, guideline
from msplan.io.atomic import Writer
from msplan.report.charts import Panel, draw_histograms, draw_panels
from msplan.studies.design import Report
from msplan.studies.summaries import averaged, means, with_solver_names
from msplan.studies.sweeps import along

CASE_FACTORS = ("branches", "stages", "risk_weight", "sigma")
SIZE_FACTORS = ("branches", "stages", "facilities", "customers")
THRESHOLDS = ((0.1, 0.3), (0.05, 0.2))
CASES = {"i": "(i) solve multistage", "ii": "(ii) two-stage will do", "iii": "(iii) the bounds cannot say"}
BOUNDS = {"lb": "LB", "lb1": "LB1", "ub": "UB"}


def sensitivity(factor: str, rows: pd.DataFrame) -> Report:
    bounds = means("rvms_lb", "rvms_lb1", "rvms_ub", suffix="_mean")
    table = averaged(rows, rvms_mean=("rvms", "mean"), rvms_sd=("rvms", "std"), **bounds)
    panel = Panel(table, factor, "rvms_mean", "tree", "mean saving", "percent", ("rvms_lb_mean", "rvms_mean"))
    title = "The value of multistage as a share of the two-stage cost, shaded down to its lower bound"
    shown = ["tree", factor, "instances", "rvms_mean", "rvms_sd", "rvms_lb_mean", "rvms_ub_mean", "worst_gap"]
    return Report(table, shown, {"value.png": partial(draw_panels, title=title, panels=[panel])})


def cases(rows: pd.DataFrame) -> Report:
    bounds = [PaperBounds(*shares) for shares in rows[["rvms_lb", "rvms_lb1", "rvms_ub"]].to_numpy()]
    tables, charts = [], dict[str, Writer]()
    for delta1, delta2 in THRESHOLDS:
        found = pd.Series([guideline(one, 1.0, delta1, delta2) for one in bounds], rows.index)
        marks = {f"case_{case}": found == case for case in CASES}
        table = averaged(rows.assign(**marks), **{name: (name, "sum") for name in marks})
        tables.append(table.assign(delta1=delta1, delta2=delta2))
        bars = pd.concat(table.assign(case=text, count=table[f"case_{case}"]) for case, text in CASES.items())
        panels = [Panel(along(bars, f), f, "count", "case", "instances", stacked=True) for f in CASE_FACTORS]
        title = f"The guideline's cases on dependent trees, with thresholds of {delta1:.0%} and {delta2:.0%}"
        charts[f"cases-{100 * delta1:g}-{100 * delta2:g}.png"] = partial(draw_panels, title=title, panels=panels)
    return Report(pd.concat(tables), ["delta1", "delta2", *CASE_FACTORS, *marks, "worst_gap"], charts)


def tightness(rows: pd.DataFrame) -> Report:
    misses = {f"rgap_{name}": (rows["rvms"] - rows[f"rvms_{name}"]) * (-1 if name == "ub" else 1) for name in BOUNDS}
    rows = rows.assign(**misses)
    spreads = {f"{name}_sd": (name, "std") for name in misses}
    table = averaged(rows, **means("rvms", *misses, suffix="_mean"), **spreads)
    samples = {
        f"{label}, {tree} trees": 100 * some[f"rgap_{name}"]
        for tree, some in rows.groupby("tree")
        for name, label in BOUNDS.items()
    }
    title = "How far the paper's bounds are from the value of multistage"
    chart = partial(draw_histograms, title=title, label="% of the two-stage cost", samples=samples, columns=3)
    shown = ["tree", "instances", *(f"{name}_mean" for name in misses), "worst_gap"]
    return Report(table, shown, {"tightness.png": chart})


def approximation(rows: pd.DataFrame) -> Report:
    table = averaged(rows, ratio_mean=("ratio", "mean"), ratio_sd=("ratio", "std"), ratio_max=("ratio", "max"))
    panels = [Panel(along(table, factor), factor, "ratio_mean", "tree", "mean ratio") for factor in SIZE_FACTORS]
    chart = partial(draw_panels, title="The approximation's cost over the best plan's", panels=panels)
    shown = ["tree", *SIZE_FACTORS, "instances", "ratio_mean", "ratio_max", "worst_gap"]
    return Report(table, shown, {"ratios.png": chart})


def timing(rows: pd.DataFrame) -> Report:
    rows = rows.assign(proven=rows["status"] == "optimal")
    table = averaged(rows, **means("seconds", "objective", "lower_bound"), proven=("proven", "sum"))
    charts: dict[str, Writer] = {}
    for name, y, label, scale in (("seconds", "seconds", "seconds", "log"), ("gaps", "worst_gap", "gap", "percent")):
        panels = [
            Panel(along(some, factor), factor, y, "solver", label, scale, title=f"{tree} trees")
            for tree, some in with_solver_names(table).groupby("tree")
            for factor in SIZE_FACTORS[: 4 if tree == "dependent" else 2]
        ]
        title = "Time until each method stops" if name == "seconds" else "The gap that each method proves"
        charts[f"{name}.png"] = partial(draw_panels, title=title, panels=panels)
    return Report(table, ["tree", *SIZE_FACTORS, "model", "method", "seconds", "objective", "worst_gap"], charts)
