"""A study is a list of settings, a measure to take on random instances of each, and a report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msplan.generate.ev import generate_ev
from msplan.generate.grid import generate_grid
from msplan.io.atomic import Writer
from msplan.problem.instance import Instance
from msplan.runtime.options import Options

Row = dict[str, Any]


class Setting(NamedTuple):
    """One point of an experiment. The defaults are the paper's."""

    tree: str = "dependent"
    stages: int = 3
    branches: int = 2
    facilities: int = 5  # on the grid only, like customers
    customers: int = 10
    sigma: float = 0.8
    risk_weight: float = 0.5
    pattern: str = ""  # of the charging network; without one, the grid

    def build(self, seed: int, network: Mapping[str, Any]) -> Instance:
        shared: Row = {"stages": self.stages, "branches": self.branches, "sigma": self.sigma, "seed": seed}
        shared["independent"] = self.tree == "independent"
        if self.pattern:
            return generate_ev(**shared, pattern=self.pattern, **network).with_risk(self.risk_weight)
        return generate_grid(**shared, facilities=self.facilities, customers=self.customers).with_risk(self.risk_weight)

    def columns(self) -> Row:
        unused = ("facilities", "customers") if self.pattern else ("pattern",)
        return {name: value for name, value in self._asdict().items() if name not in unused}


class Solver(NamedTuple):
    model: str = "multistage"
    method: str = "auto"


class Task(NamedTuple):
    """The unit of work that is shared out and stored."""

    setting: Setting
    solver: Solver
    instance: int  # from 1

    @property
    def key(self) -> str:
        return "_".join(map(str, (*self.setting.columns().values(), *self.solver, self.instance)))

    def seed(self, study_seed: int) -> int:
        """The first instance takes the study's seed. The others take unrelated ones, so two seeds share none."""
        if self.instance == 1:
            return study_seed
        return int(np.random.SeedSequence([study_seed, self.instance]).generate_state(1)[0]) // 2


class Report(NamedTuple):
    summary: pd.DataFrame
    shown: list[str]  # the columns worth printing
    charts: dict[str, Writer]


@dataclass(frozen=True)
class Study:
    about: str
    settings: list[Setting]
    measure: Callable[[Instance, Solver, Options], Row]
    report: Callable[[pd.DataFrame], Report]
    solvers: tuple[Solver, ...] = (Solver(),)
    instances: int = 100

    def tasks(self, instances: int) -> list[Task]:
        """Tasks that take alike are neighbours, so dealing them out in turn balances the work."""
        return [
            Task(setting, solver, k + 1)
            for solver in self.solvers
            for setting in dict.fromkeys(self.settings)
            if setting.tree == "independent" or not solver.method.startswith("sddip")
            for k in range(instances)
        ]
