"""A program as a Pyomo model, and any Pyomo solver for it."""
