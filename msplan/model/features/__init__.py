"""The features of the design. Each is a module that returns early when an instance lacks its data.

A feature may shape the variables, in a function of `OUTLINES`, and add costs and rows, in a function of `RULES`.
Both lists run in order. docs/contributing.md shows how to add one.
"""

from msplan.model.features import (
    build_costs,
    cover,
    discounting,
    lead_times,
    lifetimes,
    limits,
    maintenance,
    max_units,
    sites,
)

OUTLINES = (lead_times.outline, lifetimes.outline, max_units.outline, limits.outline, sites.outline)
RULES = (maintenance.add, build_costs.add, max_units.add, sites.add, limits.add, discounting.add)
CUTS = (cover.add,)  # left out of the paper's plain formulation
