"""What surrounds a solve: its incumbent and bound, ranks and threads, signals, memory, the log and checkpoints."""
