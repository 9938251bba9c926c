"""Sites, customers and flows as marks on a map."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, ends
from msplan.problem.result import Result
from msplan.problem.schedule import newly_closed, removed_units
from msplan.report.figures import spread, unmet
from msplan.report.labels import Label, Spot, labels
from msplan.report.outlines import outlines
from msplan.report.projection import Sheet
from msplan.report.words import percent

MOST_PLACES = 400  # of each kind
MOST_FLOWS = 200
LETTERING = {"labels": (17, 16), "labels narrow": (29, 7)}  # the size and the most labels, for a desk and a phone
CROSS = 7  # pixels from the middle of a closed site's cross to its edge


class Mark(NamedTuple):
    name: str
    x: float
    y: float
    radius: float
    amount: float  # a site's units, or a customer's demand
    stress: float  # what a site orders, or what a customer lacks
    removed: float = 0.0  # the units of a site so far
    ring: float = 0.0  # its radius if it had kept them
    closed: float = 0.0  # the chance that it has closed

    @property
    def closing(self) -> str:
        return (
            "" if not self.closed else "closed" if self.closed >= 1 - 1e-9 else f"{percent(self.closed)} chance closed"
        )


class Layer(NamedTuple):
    """One stage, as the mean over its nodes."""

    stage: int
    sites: list[Mark]
    customers: list[Mark]
    flows: list[tuple[float, ...]]  # from x and y, to x and y, width
    labels: dict[str, list[Label]]  # for each kind of `LETTERING`
    thinned: bool
    supplies: list[tuple[float, ...]]  # as the flows, but to hubs


class Network(NamedTuple):
    """What a map shows of each node; (nodes, sites) each, and (nodes, customers) the last two."""

    units: Floats
    ordered: Floats
    removed: Floats  # so far
    closed: Floats  # 1 once it has
    demand: Floats
    unmet: Floats


class Atlas(NamedTuple):
    sheet: Sheet
    outlines: dict[str, str]
    layers: list[Layer]
    unplaced_sites: int
    unplaced_customers: int
    plants: set[str]  # the sites that supply hubs without being one
    site_at: Floats  # (sites, 2), and nan without coordinates
    customer_at: Floats
    network: Network
    widest: float  # the radius of the largest site


def atlas(result: Result) -> Atlas | None:
    """The first and the last stage on one scale; None unless a site has coordinates."""
    instance, tree = result.instance, result.instance.tree
    coordinates = (_site_coordinates(instance), instance.customer_coordinates)
    known: list[Bools] = [np.isfinite(places[:, 0] + places[:, 1]) for places in coordinates]
    if not known[0].any():
        return None
    sheet = Sheet(np.vstack([places[keep] for places, keep in zip(coordinates, known, strict=True)]))
    site_at, customer_at = (
        np.where(keep[:, None], sheet.pixels(np.nan_to_num(places, posinf=0, neginf=0)), np.nan)
        for places, keep in zip(coordinates, known, strict=True)
    )
    network, widest = _network(result), float(np.clip(150 / np.sqrt(known[0].sum()), 9, 22))
    units, ordered, removed, closed, demand, short = (spread(tree, values).mean for values in network)
    radius, ring = (4 + (widest - 4) * _root_share(np.array([np.maximum(units, ordered), units + removed]))).round(1)
    dot, flows = (2 + 3 * _root_share(demand)).round(1), result.plan.flows
    routes = {
        t: busiest_routes(instance, flows.where(tree.stage[flows.node] == t), tree.probability, *known)
        for t in sorted({0, tree.stages - 1})
    }
    heaviest, place_at = max(sent.max(initial=0) for _, _, sent in routes.values()), np.vstack([customer_at, site_at])
    layers = []
    for t, (origin, target, amounts) in routes.items():
        fields = radius[t], units[t], ordered[t] * (t == 0), removed[t], ring[t], closed[t]
        sites = _marks(instance.sites.names, site_at, np.lexsort((-units[t], -fields[2], -closed[t])), *fields)
        fields_of_customers = dot[t], demand[t], short[t]
        customers = _marks(instance.customers, customer_at, np.argsort(-demand[t], kind="stable"), *fields_of_customers)
        lines = np.c_[site_at[origin], place_at[target], (0.5 + 5 * np.sqrt(amounts / (heaviest or 1))).round(1)]
        thinned = len(lines) > MOST_FLOWS or max(keep.sum() for keep in known) > MOST_PLACES
        to_hub = target[:MOST_FLOWS] >= len(instance.customers)
        served, supplies = (list(map(tuple, lines[:MOST_FLOWS][keep].tolist())) for keep in (~to_hub, to_hub))
        spots = [_spot(mark, True) for mark in sites] + [_spot(mark, False) for mark in customers]
        named = {kind: labels(sheet, spots, *lettering) for kind, lettering in LETTERING.items()}
        layers.append(Layer(t + 1, sites, customers, served, named, thinned, supplies))
    unplaced = int((~known[0]).sum()), int((~known[1]).sum())
    return Atlas(sheet, outlines(sheet), layers, *unplaced, _plants(instance), site_at, customer_at, network, widest)


def busiest_routes(
    instance: Instance, flows: Flows, weight: Floats, sites: Bools, customers: Bools
) -> tuple[Ints, Ints, Floats]:
    """Site, customer or hub, and amount of the routes between the chosen places, the largest first.

    The amounts are summed over the nodes, each times its `weight`. A hub is the number of customers plus its site.
    """
    (period, _, place), site = ends(instance, flows), instance.sites.of_facility[flows.facility]
    amount, places = flows.amount * instance.values("duration")[period] * weight[flows.node], np.r_[customers, sites]
    keep = sites[site] & places[place]
    routes, position = np.unique(site[keep] * len(places) + place[keep], return_inverse=True)
    total = sum_by(position, amount[keep], len(routes))
    order = np.argsort(-total, kind="stable")[: np.count_nonzero(total)]
    return routes[order] // len(places), routes[order] % len(places), total[order]


def _network(result: Result) -> Network:
    instance, schedule, sites = result.instance, result.plan.schedule, result.instance.sites
    units, ordered, removed = (
        sum_by(sites.of_facility, counts.T, len(sites.names)).T
        for counts in (schedule.units, schedule.ordered, removed_units(instance, schedule))
    )
    removed, closed = map(instance.tree.path_sums, (removed, newly_closed(instance, schedule)))
    return Network(units, ordered, removed, closed, instance.over_periods(instance.needs).sum(1), unmet(result))


def _plants(instance: Instance) -> set[str]:
    suppliers = np.unique(instance.sites.of_facility[instance.supply.facility]) if instance.supply else ()
    return {instance.sites.names[s] for s in suppliers if not instance.hubs[s]}


def _site_coordinates(instance: Instance) -> Floats:
    """A site lies where the first of its facilities with coordinates does; (sites, 2)."""
    points, known = instance.facility_coordinates, np.isfinite(instance.facility_coordinates).all(1)
    placed, first = np.unique(instance.sites.of_facility[known], return_index=True)
    found = np.full((len(instance.sites.names), 2), np.nan)
    found[placed] = points[known][first]
    return found


def _root_share(values: Floats) -> Floats:
    return np.sqrt(values / (values.max() or 1))


def _marks(names: tuple[str, ...], at: Floats, order: Ints, *fields: Floats) -> list[Mark]:
    return [
        Mark(names[k], at[k, 0], at[k, 1], *(field[k] for field in fields))
        for k in order[np.isfinite(at[order, 0])][:MOST_PLACES]
    ]


def _spot(mark: Mark, site: bool) -> Spot:
    return Spot(mark.name, mark.closing, mark.x, mark.y, max(mark.radius, mark.ring, CROSS * bool(mark.closed)), site)
