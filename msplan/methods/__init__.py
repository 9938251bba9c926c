"""The ways to solve an instance. Each takes a `Run` and reports its plans and bounds to it."""
