"""Plans: rounding, repair and search."""
