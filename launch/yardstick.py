"""What an expert would give HiGHS: the extensive form with cover rows and a bound on each route. Prints a JSON line."""

import argparse
import json
import math
import os
import time

import highspy
import numpy as np

import msplan
from msplan.engines.branching.gate_bounds import add_flow_bounds
from msplan.model.affine import Affine
from msplan.model.decisions import decision_map
from msplan.model.matrix import Matrix, extensive_form
from msplan.model.model import Model, build_model
from msplan.model.program import Program, build_program
from msplan.runtime.launcher import usable_cores
from msplan.solvers import highs


def expert_matrix(model: Model, program: Program) -> Matrix:
    """A route carries at most its customer's demand for each unit in service, and only as far as its site is open."""
    service, (build, flows) = program.service, extensive_form(program)
    add_flow_bounds(build, model, program, flows)
    column, node, arc = (part[service.is_route[flows.arc]] for part in flows[:3])
    demand, row = service.demand[node, service.customer[arc]], node * service.facilities + service.supplier[arc]
    useful = demand < service.size.ravel()[row]
    most: Affine = program.capacity[row[useful]] * (demand[useful] / service.size.ravel()[row[useful]])
    build.put(build.require("route bound", most, build.columns_of["variables"]), column[useful], -1.0)
    return build.finish(program.offset)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instance")
    parser.add_argument("--relax", action="store_true", help="allow fractions of units")
    parser.add_argument("--time-limit", type=float, default=math.inf)
    args, started = parser.parse_args(), time.monotonic()
    instance = msplan.read_instance(args.instance)
    model = build_model(instance, decision_map(instance.tree, "multistage"))
    program = build_program(model)
    unit = highs.objective_unit(program)
    solver = highs.load(expert_matrix(model, program), not args.relax, unit, threads=len(usable_cores()))
    found = {"objective": np.inf, "lower_bound": 0.0}

    def note(data: highspy.HighsInfo) -> None:
        found["lower_bound"] = max(data.mip_dual_bound * unit * program.scale.money, found["lower_bound"])

    solver.cbMipInterrupt.subscribe(lambda event: note(event.data_out))
    solver.cbMipImprovingSolution.subscribe(
        lambda event: found.update(objective=event.data_out.objective_function_value * unit * program.scale.money)
    )
    outcome = highs.run_until(solver, lambda: time.monotonic() - started > args.time_limit)
    if outcome not in (None, highs.Outcome.kOptimal, *highs.STOPPED):
        raise SystemExit(f"HiGHS ended with {outcome}.")
    if outcome is not None and not args.relax:
        note(solver.getInfo())
    print(json.dumps(found), flush=True)
    os._exit(0)  # HiGHS may be deep in a step that it does not interrupt


if __name__ == "__main__":
    main()
