"""Bringing in what was recorded elsewhere: a whole recording, or a stay's seizures."""
