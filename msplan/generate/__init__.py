"""Seeded families of instances. `data/` holds the sites and cities of the US charging network."""
