"""Sites, customers and flows as marks on a map."""

from itertools import product
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.plan import ends
from msplan.problem.result import Result
from msplan.problem.schedule import newly_closed, removed_units
from msplan.report.figures import spread
from msplan.report.outlines import outlines
from msplan.report.projection import Sheet
from msplan.report.words import percent, visible

MOST_PLACES = 400  # of each kind
MOST_FLOWS = 200
MOST_LABELS = 14
LONGEST_LABEL = 24
LETTER, LINE = 7.4, 16  # pixels that a label takes
CROSS = 7  # pixels from the middle of a closed site's cross to its edge
SIDES = ((1, 0, "start"), (-1, 0, "end"), (0, -1, "middle"), (0, 1, "middle"))

Box = tuple[float, float, float, float]  # the middle, half the width and half the height


class Mark(NamedTuple):
    name: str
    x: float
    y: float
    radius: float
    amount: float
    removed: float = 0.0  # the units of a site so far
    ring: float = 0.0  # its radius if it had kept them
    closed: float = 0.0  # the chance that it has closed

    @property
    def closing(self) -> str:
        return (
            "" if not self.closed else "closed" if self.closed >= 1 - 1e-9 else f"{percent(self.closed)} chance closed"
        )


class Label(NamedTuple):
    text: str
    x: float
    y: float
    anchor: str
    site: bool


class Layer(NamedTuple):
    """One stage, as the mean over its nodes."""

    stage: int
    sites: list[Mark]
    customers: list[Mark]
    flows: list[tuple[float, ...]]  # from x and y, to x and y, width
    labels: list[Label]
    thinned: bool
    supplies: list[tuple[float, ...]]  # as the flows, but to hubs


class Atlas(NamedTuple):
    sheet: Sheet
    outlines: dict[str, str]
    layers: list[Layer]
    unplaced_sites: int
    unplaced_customers: int
    plants: set[str]  # the sites that supply hubs without being one


def atlas(result: Result) -> Atlas | None:
    """The first and the last stage on one scale; None unless a site has coordinates."""
    instance, tree = result.instance, result.instance.tree
    coordinates = (_site_coordinates(instance), instance.customer_coordinates)
    known: list[Bools] = [np.isfinite(places[:, 0] + places[:, 1]) for places in coordinates]
    if not known[0].any():
        return None
    sheet = Sheet(np.vstack([places[keep] for places, keep in zip(coordinates, known, strict=True)]))
    site_at, customer_at = (sheet.pixels(np.nan_to_num(places, posinf=0, neginf=0)) for places in coordinates)
    names, demand = instance.sites.names, spread(tree, instance.over_periods(instance.needs).sum(1)).mean
    units, removed, closed = _site_means(result)
    radius, ring = 3 + 13 * _root_share(np.array([units, units + removed]))
    place_at, placed = np.vstack([customer_at, site_at]), np.r_[known[1], known[0]]
    routes = {t: _mean_flows(result, t, known[0], placed) for t in sorted({0, tree.stages - 1})}
    heaviest = max(amounts.max(initial=0) for _, _, amounts in routes.values())
    layers = []
    for t, (origin, target, amounts) in routes.items():
        sites = _marks(names, site_at, known[0], units[t], radius[t], removed[t], ring[t].round(1), closed[t])
        customers = _marks(instance.customers, customer_at, known[1], demand[t], 2 + 3 * _root_share(demand)[t])
        lines = np.c_[site_at[origin], place_at[target], (0.3 + 7 * np.sqrt(amounts / (heaviest or 1))).round(1)]
        thinned = len(lines) > MOST_FLOWS or max(keep.sum() for keep in known) > MOST_PLACES
        to_hub = target[:MOST_FLOWS] >= len(instance.customers)
        flows, supplies = (list(map(tuple, lines[:MOST_FLOWS][keep].tolist())) for keep in (~to_hub, to_hub))
        layers.append(Layer(t + 1, sites, customers, flows, _labels(sheet, sites, customers), thinned, supplies))
    return Atlas(sheet, outlines(sheet), layers, int((~known[0]).sum()), int((~known[1]).sum()), _plants(instance))


def _site_means(result: Result) -> tuple[Floats, Floats, Floats]:
    """The units in service, the units removed so far, and the chance of having closed; (stages, sites) each."""
    instance, schedule, sites = result.instance, result.plan.schedule, result.instance.sites
    units, removed = (
        sum_by(sites.of_facility, spread(instance.tree, counts).mean.T, len(sites.names)).T
        for counts in (schedule.units, removed_units(instance, schedule))
    )
    return units, removed.cumsum(0), spread(instance.tree, newly_closed(instance, schedule)).mean.cumsum(0)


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


def _mean_flows(result: Result, stage: int, sites: Bools, places: Bools) -> tuple[Ints, Ints, Floats]:
    """Site, customer or hub, and mean amount of the routes in use between known places, the largest first."""
    tree, flows = result.instance.tree, result.plan.flows
    period, _, place = ends(result.instance, flows)
    amount = flows.amount * result.instance.values("duration")[period]
    flows = flows._replace(facility=result.instance.sites.of_facility[flows.facility], customer=place, amount=amount)
    flows = flows.where((tree.stage[flows.node] == stage) & sites[flows.facility] & places[flows.customer])
    routes, position = np.unique(flows.facility * len(places) + flows.customer, return_inverse=True)
    mean = sum_by(position, tree.probability[flows.node] * flows.amount, len(routes))
    order = np.argsort(-mean, kind="stable")[: np.count_nonzero(mean)]
    return routes[order] // len(places), routes[order] % len(places), mean[order]


def _marks(
    names: tuple[str, ...], at: Floats, known: Bools, amounts: Floats, radius: Floats, *rest: Floats
) -> list[Mark]:
    """The largest first, but after the sites that close. `rest` are the further fields of a site's mark."""
    order = np.lexsort((-amounts, *(-closed for closed in rest[-1:])))
    return [
        Mark(names[k], at[k, 0], at[k, 1], round(radius[k], 1), amounts[k], *(field[k] for field in rest))
        for k in order[known[order]][:MOST_PLACES]
    ]


def _labels(sheet: Sheet, sites: list[Mark], customers: list[Mark]) -> list[Label]:
    """Name the largest sites, then the largest customers: clear of all sites if possible, else of the larger ones."""
    circles = [(mark.x, mark.y, 0.7 * mark.radius, 0.7 * mark.radius) for mark in sites]
    boxes: list[Box] = []
    labels: dict[str, Label] = {}
    for k, mark in enumerate([*sites, *customers]):
        if len(labels) == MOST_LABELS:
            break
        text = visible(mark.name)
        text = text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"
        text += f" ({mark.closing})" * bool(mark.closed)
        radius = max(mark.radius, mark.ring, CROSS * bool(mark.closed))
        wide, high = LETTER * len(text) / 2, LINE / 2
        for avoided, (dx, dy, anchor) in product((circles, circles[:k]), SIDES):
            x, y = mark.x + dx * (radius + wide + 3), mark.y + dy * (radius + high + 1)
            inside = wide < x < sheet.width - wide and high < y < sheet.height - high
            clear = all(abs(x - a) >= wide + w or abs(y - b) >= high + h for a, b, w, h in avoided + boxes)
            if inside and clear and mark.name not in labels:
                boxes.append((x, y, wide, high))
                labels[mark.name] = Label(text, round(x - dx * wide, 1), round(y, 1), anchor, k < len(sites))
    return list(labels.values())
