"""Builds the weights that ship, from public recordings."""
