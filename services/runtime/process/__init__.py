"""A service as a process: its start and stop, logs, probes, metrics and clock."""
