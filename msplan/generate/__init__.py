"""Data for building instances: `data/` holds the sites and cities of the US charging network."""
