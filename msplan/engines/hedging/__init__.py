"""`ph`: progressive hedging by mpi-sppy over bundles of scenarios, and the Pyomo model."""
