"""Branch and bound on the extensive form in HiGHS, and the cuts that tighten it."""
