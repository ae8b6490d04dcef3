"""The safety report: how the whole ward did in a period. It names no patient."""
