"""The tree solver: a primal-dual interior-point method for the relaxation, linear in the number of nodes.

At each node the flows and demand rows eliminate in closed form (`nodes`), and a sweep from the leaves
eliminates each decision into its parent (`sweep`). `solver` holds the iteration itself.
"""
