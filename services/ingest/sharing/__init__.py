"""Sharing the beds between ingest workers, so that each bed is read by one."""
