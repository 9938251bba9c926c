"""Improve a plan by solving the whole tree exactly within a small box of unit counts around it.

A box lets a few facilities gain or lose a few units at every decision at once. Within it the tree is solved by
dynamic programming (`box`), with each node's cost of service taken from cutting planes (`planes`) that are refined
until they are exact at the optimum.
"""
