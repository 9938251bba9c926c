"""Branch and bound on the bound by site, for a location problem: one node, with one unit or none at each facility.

There a site's own problem is one knapsack, and a step of the multipliers takes microseconds, so whole trees of them
are affordable.
"""
