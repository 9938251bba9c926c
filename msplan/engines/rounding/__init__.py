"""Plans without a search: the first one, and those near a fractional stock."""
