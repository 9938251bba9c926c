"""Lower bounds that hold for any prices, and cuts."""
