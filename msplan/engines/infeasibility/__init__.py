"""Why no plan exists: the checks before a solve, and the search for a conflict among the rules."""
