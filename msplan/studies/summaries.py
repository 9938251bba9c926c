"""What the reports share."""

import pandas as pd

from msplan.studies.design import Setting, Solver


def averaged(rows: pd.DataFrame, **statistics: tuple[str, str]) -> pd.DataFrame:
    """One row for each setting and solver: its instances, the given (column, statistic)s, and its largest gap."""
    keys = [name for name in (*Setting._fields, *Solver._fields) if name in rows]
    groups = rows.assign(worst_gap=rows.filter(regex="^(?!approx_).*gap$").max(axis=1)).groupby(keys, sort=False)
    return groups.agg(instances=("instance", "size"), **statistics, worst_gap=("worst_gap", "max")).reset_index()


def means(*columns: str, suffix: str = "") -> dict[str, tuple[str, str]]:
    return {column + suffix: (column, "mean") for column in columns}


def with_solver_names(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(solver=table["model"] + ", " + table["method"])
