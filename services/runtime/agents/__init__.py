"""The agent that a consuming service runs, with its partitions and their checkpoints."""
