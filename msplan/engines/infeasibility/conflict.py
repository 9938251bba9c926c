"""Why no plan exists, when each rule can be kept alone but not all of them together with the demand."""

from dataclasses import replace

import numpy as np

from msplan.engines.infeasibility.feasibility import nearest, rule_in_words
from msplan.model.design import WHOLE_RULE
from msplan.model.matrix import extensive_form, link_rows
from msplan.model.model import Model, Prices
from msplan.model.program import Program
from msplan.problem.errors import InfeasibleError
from msplan.solvers import highs

CLEAR = 1e-6  # of a row's largest entry: a smaller violation may be a solver's tolerance
MOST_NODES = 5_000  # of branch and bound, after which the question stays open


def find_conflict(model: Model, program: Program, whole: bool, solve: highs.Runner) -> InfeasibleError | None:
    """Break the user's rules as little as possible. If some must be broken, the error names the earliest."""
    design, (build, _) = model.design, extensive_form(program)
    rules = np.flatnonzero(design.is_users)
    build.put(build.rows_of["rows"][rules], breaks := build.columns("breaks", np.zeros(len(rules))), 1.0)
    service, (slot, link) = program.service, link_rows(program.service)[1]
    own = np.flatnonzero([bool(service.links.names[k].about) for k in link])
    build.put(build.rows_of.get("links", own)[own], passes := build.columns("passes", np.zeros(len(own))), 1.0)
    matrix = build.finish()
    matrix.row_lower[matrix.rows_of["rows"][np.flatnonzero(design.labels.are(WHOLE_RULE))]] = -np.inf
    objective = np.zeros(len(matrix.objective))
    objective[breaks] = np.where(design.labels.are("max_units")[rules], 100, 1)  # a limit is the likelier to be wrong
    objective[passes] = 0.1  # a promise is the easiest to word
    solver = highs.load(replace(matrix, objective=objective), whole, mip_rel_gap=0.1, mip_max_nodes=MOST_NODES)
    if not len(rules) + len(own) or solve(solver) != highs.Outcome.kOptimal:
        return None
    broken, passed = (np.array(solver.getSolution().col_value)[columns] for columns in (breaks, passes))
    if (solver.getInfo().mip_dual_bound if whole and matrix.whole.any() else solver.getObjectiveValue()) <= CLEAR:
        return None
    if passed.max(initial=0) > min(CLEAR, broken.max(initial=0)):
        k = int(passed.argmax())
        figure = nearest(service, slot[own[k]], link[own[k]], passed[k])
        return _conflict(
            model,
            *_link_in_words(model, slot[own[k]], link[own[k]]),
            f" A plan that breaks the rules least comes to {figure}.",
        )
    rows = np.flatnonzero(broken >= min(CLEAR, broken.max()))
    first = rows[design.labels.node[rules[rows]].argmin()]
    amount = broken[first] * program.row_scale[rules[first]]
    detail = f" A plan that breaks the rules least misses it there by {amount:,.6g}"
    if design.labels.are("limit_min", "limit_max")[rules[first]]:
        detail += " of capacity" * (model.instance.limits[design.labels.item[rules[first]]].of == "reserve")
    spread = ", but less may do if it is eased at other stages too" * (len(design.upper) > 1)
    return _conflict(model, *rule_in_words(model, int(rules[first])), f"{detail}{spread}.")


def conflict_from_prices(model: Model, prices: Prices, bound: float) -> InfeasibleError | None:
    """A `bound` above the cost of every plan proves that there is none. The dearest of the user's rules is named."""
    design = model.design
    worth = design.rules_prices(prices.rows) * design.rows.largest(abs(design.rows.matrix.data))
    worth[~design.is_users] = 0
    if bound <= 2 * len(design.upper) * model.largest_cost():
        return None
    tolls = np.nan_to_num(prices.links) * model.scale.amount * [bool(each.about) for each in model.service.links.names]
    if tolls.max(initial=0) > worth.max(initial=0):
        return _conflict(model, *_link_in_words(model, *divmod(int(tolls.argmax()), tolls.shape[1])), "")
    if worth.any():
        return _conflict(model, *rule_in_words(model, int(worth.argmax())), "")
    return InfeasibleError(
        f'Infeasible at node "{model.instance.tree.nodes[0]}": no {design.decisions.model} plan keeps all the rules '
        "and meets the demand that has no shortage_cost.\nEase the limits, or give customers a shortage_cost."
    )


def _link_in_words(model: Model, slot: int, link: int) -> tuple[str, str]:
    return model.instance.tree.nodes[slot // model.service.periods], model.service.links.names[link].about


def _conflict(model: Model, node: str, rule: str, detail: str) -> InfeasibleError:
    others = (
        "the other rules and the demand that has no shortage_cost"
        if model.service.required.any()
        else "the other rules"
    )
    return InfeasibleError(
        f'Infeasible at node "{node}": no {model.design.decisions.model} plan keeps {rule} '
        f"together with {others}.{detail}\n"
        f"Ease it{', or give customers a shortage_cost' * bool(model.service.required.any())}."
    )
