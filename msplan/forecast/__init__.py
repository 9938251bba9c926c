"""From a history of demand to a scenario tree."""
