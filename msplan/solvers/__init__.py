"""Solvers of linear programs and transport problems. They know the model only as arrays."""
