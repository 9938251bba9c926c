"""The paper's case study: chargers for electric vehicles, with demand in proportion to population."""

from dataclasses import replace

import numpy as np

from msplan.generate.checks import check_request, check_size
from msplan.generate.draws import outcomes_drawn, truncated_normal, uniform_tree
from msplan.generate.places import Source, read_network
from msplan.io.instance.network import great_circle_miles
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

MAINTENANCE_COST, UNIT_CAPACITY, COST_PER_MILE = 100, 6 * 360, 1e-5
CHARGES_PER_PERSON = 0.06 * 120  # 6% own an electric vehicle, and charge it on 120 days of the year
YEARLY_RISE = 2
GROWING_MEAN, GROWING_SIGMA = ("III", "IV"), ("II", "IV")
PATTERNS = ("I", "II", "III", "IV")


def generate_ev(
    *,
    stages: int = 5,
    branches: int = 2,
    pattern: str = "III",
    sigma: float = 0.8,
    independent: bool = False,
    seed: int = 1,
    sites: Source = None,
    cities: Source = None,
    facilities: int | None = None,
    customers: int | None = None,
    name_column: str | None = None,
    latitude_column: str | None = None,
    longitude_column: str | None = None,
    population_column: str | None = None,
) -> Instance:
    """A charging network. With each stage, patterns III and IV add twice the first stage's demand to the mean,
    and patterns II and IV add 2 to `sigma`, the standard deviation as a share of the stage's mean.

    `sites` and `cities` are CSV files, by default the shipped US network; `facilities` and `customers` keep only
    that many of their first rows. The `_column` keywords give the files' headings where they are unusual.
    """
    limits = {name: n for name, n in (("facilities", facilities), ("customers", customers)) if n is not None}
    check_request(seed, sigma, stages=stages, branches=branches, **limits)
    if pattern not in PATTERNS:
        raise InputError(f'the pattern "{pattern}" is unknown; choose one of {", ".join(PATTERNS)}.')
    columns = {
        "name": name_column,
        "latitude": latitude_column,
        "longitude": longitude_column,
        "population": population_column,
    }
    supply, towns = read_network(sites, cities, columns, facilities, customers)
    check_size(stages, branches, len(supply.names), len(towns.names))

    random, drawn = np.random.RandomState(seed), outcomes_drawn(stages, branches, independent)
    today = CHARGES_PER_PERSON * towns.population
    demand = [today[None]]
    for t in range(1, stages):
        quantiles = random.random_sample((len(today), drawn)).T[: branches**t]
        mean = today * (1 + YEARLY_RISE * t * (pattern in GROWING_MEAN))
        demand.append(truncated_normal(quantiles, mean, sigma + YEARLY_RISE * t * (pattern in GROWING_SIGMA)))
    instance = Instance.from_arrays(
        **uniform_tree(branches, demand),
        cost=COST_PER_MILE * great_circle_miles(supply.coordinates, towns.coordinates),
        maintenance_cost=MAINTENANCE_COST,
        unit_capacity=UNIT_CAPACITY,
        facilities=supply.names,
        customers=towns.names,
        facility_coordinates=supply.coordinates,
        customer_coordinates=towns.coordinates,
        name=f"ev-{pattern}-{'si' if independent else 'sd'}-T{stages}-C{branches}-seed{seed}",
    )
    return replace(instance, notes=(*supply.notes, *towns.notes))
