"""Risk-averse multistage capacity planning with a proven gap.

Names are imported on first use, so that the command starts fast and MPI starts only when it is needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from msplan.problem.errors import InfeasibleError, InputError, MsplanError, NoPlanError, SolverError
from msplan.version import __version__

if TYPE_CHECKING:
    from msplan.analysis.explain.explanation import Explanation
    from msplan.analysis.explain.solving import explain
    from msplan.analysis.rolling import advance
    from msplan.analysis.simulation import Simulation, simulate
    from msplan.analysis.value import value_of_multistage
    from msplan.analysis.verdict import Value
    from msplan.analysis.whatif.answers import WhatIf
    from msplan.analysis.whatif.solving import what_if
    from msplan.api.evaluate import evaluate
    from msplan.api.export import export
    from msplan.api.solve import solve
    from msplan.engines.hedging.scenarios import node_names, scenario_creator, scenario_names
    from msplan.forecast.product import Forecast
    from msplan.forecast.sources import fit, tree_from_paths
    from msplan.generate.ev import generate_ev
    from msplan.generate.grid import generate_grid
    from msplan.generate.network import generate_network
    from msplan.io.instance.frames import instance_from_frames
    from msplan.io.instance.reader import read_instance
    from msplan.io.instance.writer import write_instance
    from msplan.io.result.reader import read_result
    from msplan.io.result.writer import write_result
    from msplan.problem.instance import Instance
    from msplan.problem.result import Result, Status
    from msplan.report.writer import write_report

__all__ = [
    "Explanation",
    "Forecast",
    "InfeasibleError",
    "InputError",
    "Instance",
    "MsplanError",
    "NoPlanError",
    "Result",
    "Simulation",
    "SolverError",
    "Status",
    "Value",
    "WhatIf",
    "__version__",
    "advance",
    "evaluate",
    "explain",
    "export",
    "fit",
    "generate_ev",
    "generate_grid",
    "generate_network",
    "instance_from_frames",
    "node_names",
    "read_instance",
    "read_result",
    "scenario_creator",
    "scenario_names",
    "simulate",
    "solve",
    "tree_from_paths",
    "value_of_multistage",
    "what_if",
    "write_instance",
    "write_report",
    "write_result",
]

_HOMES = {
    "Explanation": "analysis.explain.explanation",
    "explain": "analysis.explain.solving",
    "Forecast": "forecast.product",
    "WhatIf": "analysis.whatif.answers",
    "advance": "analysis.rolling",
    "fit": "forecast.sources",
    "tree_from_paths": "forecast.sources",
    "what_if": "analysis.whatif.solving",
    "Instance": "problem.instance",
    "Result": "problem.result",
    "Status": "problem.result",
    "evaluate": "api.evaluate",
    "generate_ev": "generate.ev",
    "generate_grid": "generate.grid",
    "generate_network": "generate.network",
    "instance_from_frames": "io.instance.frames",
    "node_names": "engines.hedging.scenarios",
    "read_instance": "io.instance.reader",
    "read_result": "io.result.reader",
    "scenario_creator": "engines.hedging.scenarios",
    "scenario_names": "engines.hedging.scenarios",
    "solve": "api.solve",
    "simulate": "analysis.simulation",
    "Simulation": "analysis.simulation",
    "export": "api.export",
    "Value": "analysis.verdict",
    "value_of_multistage": "analysis.value",
    "write_instance": "io.instance.writer",
    "write_report": "report.writer",
    "write_result": "io.result.writer",
}

if not TYPE_CHECKING:  # hidden from type checkers, which would otherwise accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'msplan' has no attribute {name!r}")
        return getattr(import_module(f"msplan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
