"""The reasons for a plan: what its sites and limits are worth, and what else is nearly as good."""
