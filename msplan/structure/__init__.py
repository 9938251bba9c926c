"""The closed forms, as pure functions on arrays."""
