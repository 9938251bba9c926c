"""The futures that a reader can step through, as data for the page's script. All words are made here."""

from typing import Any

import numpy as np

from msplan.problem.actions import actions_at
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.performance import share_in_words
from msplan.problem.result import Result
from msplan.problem.terminal import visible
from msplan.problem.words import a_year, total_unit, unit_name
from msplan.report import figures
from msplan.report.branches import BranchNames
from msplan.report.labels import shortened
from msplan.report.maps import Atlas, busiest_routes
from msplan.report.words import amount, in_money, percent, sentence, stage_heading, whole

MOST_FUTURES, FEWEST_FUTURES = 64, 3
MOST_NODES = 400  # unless the fewest futures have more
MOST_MARKS = 200_000  # sites, customers and flows over all nodes, which take about 2 MB
MOST_OF_A_KIND = 2000  # at one node


def futures(instance: Instance) -> Ints:
    """All that can occur by rising final demand, or else an even sample of them with the likeliest; leaves."""
    tree = instance.tree
    leaves = tree.parents + np.argsort(instance.total_demand[tree.leaves], kind="stable")
    leaves = leaves[tree.probability[leaves] > 0]
    most = int(np.clip(MOST_NODES // tree.stages, FEWEST_FUTURES, MOST_FUTURES))
    if len(leaves) <= most:
        return leaves
    sample = np.linspace(0, len(leaves) - 1, most - 1).round().astype(int)
    return leaves[np.union1d(sample, [tree.probability[leaves].argmax()])]


def explorer(result: Result, drawn: Atlas | None, name: BranchNames) -> dict[str, Any]:
    instance, tree, leaves = result.instance, result.instance.tree, futures(result.instance)
    paths = tree.paths(leaves)
    nodes = np.unique(paths)
    data = {
        "stages": [visible(stage_heading(instance, t + 1)) for t in range(tree.stages)],
        "futures": [
            {"name": visible(f"{sentence(name(leaf))} ({percent(tree.probability[leaf])} chance)"), "path": path}
            for leaf, path in zip(leaves, np.searchsorted(nodes, paths).tolist(), strict=True)
        ],
        "likeliest": int(tree.probability[leaves].argmax()),
        "nodes": _accounts(result, nodes),
    }
    return data | {"map": drawn and _map(result, drawn, nodes)}


def _accounts(result: Result, nodes: Ints) -> list[dict[str, Any]]:
    instance, served, running = result.instance, figures.served_shares(result), figures.running_paid(result)
    found = []
    for n, actions in zip(nodes, actions_at(instance, result.plan.schedule, nodes), strict=True):
        facts = {
            "Demand" + f" ({total_unit(instance)})" * bool(instance.demand_unit): amount(instance.total_demand[n]),
            "Served": share_in_words(served[n]),
            f"{sentence(unit_name(instance))} in service": whole(result.plan.units[n].sum()),
            "To spend": in_money(instance, actions.spend + sum(actions.payments.values())),
            f"Running costs{a_year(instance)}": in_money(instance, running[n]),
        }
        said = actions.in_words(instance, 4) or "no change"
        pairs = [[visible(label), visible(figure)] for label, figure in facts.items()]
        found.append({"facts": pairs, "actions": visible(f"{sentence(said)}.")})
    return found


def _map(result: Result, drawn: Atlas, nodes: Ints) -> dict[str, Any]:
    """Places are numbered as `busiest_routes` has them, customers first, but counting only those that are kept."""
    instance, most = result.instance, int(np.clip(MOST_MARKS // (3 * len(nodes)), 10, MOST_OF_A_KIND))
    units, ordered, removed, closed, demand, unmet = (values[nodes] for values in drawn.network)
    size = np.maximum(units + removed, ordered).max(0)
    sites, customers = _largest(size, drawn.site_at, most), _largest(demand.max(0), drawn.customer_at, most)
    flows, place = result.plan.flows.where(np.isin(result.plan.flows.node, nodes)), np.r_[customers, sites].cumsum() - 1
    once = np.ones(len(instance.tree))
    routes = [busiest_routes(instance, flows.where(flows.node == n), once, sites, customers) for n in nodes]
    heaviest = max(amounts.max(initial=0) for _, _, amounts in routes)
    counts = {"units": units, "ordered": ordered, "removed": removed, "closed": closed}
    states = []
    for k, (origin, target, sent) in enumerate(routes):
        lines = np.c_[place[len(customers) + origin], place[target], _percent(np.sqrt(sent / (heaviest or 1)))]
        state = {key: values[k, sites] for key, values in counts.items()} | {
            "demand": _percent(np.sqrt(demand[k, customers] / (demand.max() or 1))),
            "short": _percent(unmet[k, customers] / np.where(demand[k] > 0, demand[k], 1)[customers]),
            "flows": lines[:most],
        }
        states.append({key: values.astype(int).tolist() for key, values in state.items()})
    return {
        "sites": _places(instance.sites.names, drawn.site_at, sites, drawn.plants),
        "customers": _places(instance.customers, drawn.customer_at, customers, set()),
        "states": states,
        "largest": float(size.max()) or 1,
        "widest": drawn.widest,
        "miles": 1 / drawn.sheet.zoom,
        "unit": visible(unit_name(instance)),
    }


def _largest(sizes: Floats, at: Floats, most: int) -> Bools:
    order, keep = np.argsort(-sizes, kind="stable"), np.zeros(len(sizes), bool)
    keep[order[np.isfinite(at[order, 0])][:most]] = True
    return keep


def _percent(shares: Floats) -> Floats:
    """Rounded up, so that a small shortfall still shows."""
    return np.ceil(100 * shares - 1e-9)


def _places(names: tuple[str, ...], at: Floats, keep: Bools, plants: set[str]) -> list[list[Any]]:
    return [[visible(names[k]), shortened(names[k]), *at[k].tolist(), names[k] in plants] for k in np.flatnonzero(keep)]
