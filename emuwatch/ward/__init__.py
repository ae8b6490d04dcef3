"""The ward configuration file."""
