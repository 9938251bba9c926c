"""Tables and charts of the studies on the charging network."""

from functools import partial

import pandas as pd

from msplan.report.charts import Panel, draw_panels
from msplan.studies.design import Report
from msplan.studies.summaries import averaged, means, with_solver_names

STAGES = range(1, 6)


def patterns(rows: pd.DataFrame) -> Report:
    added = [f"added_{t}" for t in STAGES]
    figures = means(*added, "maintenance_cost", "operating_cost", "objective", "seconds", "rvms", "ratio")
    table = averaged(_beside_multistage(rows), **figures).sort_values("pattern", kind="stable")
    by_stage = pd.concat(with_solver_names(table).assign(stage=t, added=table[f"added_{t}"]) for t in STAGES)
    panels = [
        Panel(some, "stage", "added", "solver", "mean units added", "millions", title=f"pattern {pattern}")
        for pattern, some in by_stage.groupby("pattern")
    ]
    chart = partial(draw_panels, title="Chargers added at each stage", panels=panels)
    shown = ["pattern", "model", "method", "objective", "rvms", "ratio", "seconds", "worst_gap"]
    return Report(table, shown, {"patterns.png": chart})


def risk_curve(rows: pd.DataFrame) -> Report:
    by_stage = {kind: [f"{kind}_cost_{t}" for t in STAGES] for kind in ("mean", "p95")}
    overall = {f"{kind}_stage_cost": rows[columns].mean(axis=1) for kind, columns in by_stage.items()}
    figures = means("objective", "rvms", *overall, *by_stage["mean"], *by_stage["p95"])
    table = averaged(_beside_multistage(rows.assign(**overall)), **figures)
    adaptive = table[table["model"] == "multistage"]
    panels = [
        Panel(table, "risk_weight", "objective", "model", "risk-adjusted cost", "millions"),
        Panel(adaptive, "risk_weight", "mean_stage_cost", "model", "mean stage cost", "millions"),
        Panel(adaptive, "risk_weight", "p95_stage_cost", "model", "95th-percentile stage cost", "millions"),
    ]
    title = "The price of caution; stage costs are averaged over the stages"
    chart = partial(draw_panels, title=title, panels=panels, columns=3)
    return Report(table, ["model", "risk_weight", "objective", "rvms", *overall, "worst_gap"], {"risk.png": chart})


def _beside_multistage(rows: pd.DataFrame) -> pd.DataFrame:
    """Add `rvms` to the two-stage rows and `ratio` to the approximation's, from the same instance's best plan."""
    best = rows["objective"].where((rows["model"] == "multistage") & (rows["method"] != "approx"))
    best = best.groupby([rows["pattern"], rows["risk_weight"], rows["instance"]]).transform("min")
    return rows.assign(
        rvms=(1 - best / rows["objective"]).where(rows["model"] == "two-stage"),
        ratio=(rows["objective"] / best).where(rows["method"] == "approx"),
    )
