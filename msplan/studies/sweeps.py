"""The paper varies one factor at a time around its default setting."""

import pandas as pd

from msplan.studies.design import Setting

TREES = ("dependent", "independent")
LEVELS: dict[str, tuple[float, ...]] = {
    "branches": (2, 3, 4, 5),
    "stages": (3, 4, 5, 6, 7, 8, 9, 10),
    "risk_weight": (0.0, 0.2, 0.4, 0.6, 0.8, 1.0),
    "sigma": (0.2, 0.4, 0.6, 0.8),
    "facilities": (5, 10, 15, 20),
    "customers": (10, 20, 30, 40),
}


def sweep(*factors: str, trees: tuple[str, ...] = TREES, most_stages: int = 10) -> list[Setting]:
    settings = [
        Setting(tree, **{factor: level})  # type: ignore[arg-type]
        for tree in trees
        for factor in factors
        for level in LEVELS[factor]
    ]
    return [setting for setting in settings if setting.stages <= most_stages]


def along(table: pd.DataFrame, factor: str) -> pd.DataFrame:
    """The rows of the sweep over `factor`, in its order."""
    others = [name for name in LEVELS if name != factor]
    at_default = (table[others] == [getattr(Setting(), name) for name in others]).all(axis=1)
    return table[at_default & table[factor].isin(LEVELS[factor])].sort_values(factor, kind="stable")
