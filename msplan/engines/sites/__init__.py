"""A lower bound by decomposition by site, which is stronger than the relaxation's where units are large or sites cost.

With a price on each customer's demand at each node and on the design's rows, each site plans alone, in whole units.
`subproblem` finds those plans exactly, so any prices give a valid bound, and `ascent` moves the prices.
"""
