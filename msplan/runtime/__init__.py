"""What surrounds a solve: its options, ranks and threads, signals, memory, the log and job scripts."""
