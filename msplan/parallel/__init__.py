"""MPI: which ranks there are, how they share work, and how they fail together."""
