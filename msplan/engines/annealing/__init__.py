"""Simulated annealing on the stock, for any design. Every move is priced exactly, from flows that are kept optimal.

state    the arrays, with a journal that undoes a move
flows    kernels that restore a node's least-cost flows after its capacities change
moves    kernels that order, cancel, advance, delay, swap or transfer units
net_moves the same for a design that shrinks
rules    what a chain pays for breaking the design's rules
chain    the kernel that proposes, prices and accepts moves
annealer the schedule of temperatures
surrogate stands in for a model with links, which the kernels do not know
crossover keeps only those subtrees of its plans that truly pay
engine   one thread's tries: where each starts, and how long it lasts
"""
