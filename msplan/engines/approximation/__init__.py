"""`approx`: the paper's approximation, and the substructure that it rests on."""
