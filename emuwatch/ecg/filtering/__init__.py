"""Bring samples onto one clock, take out what is not the heart's, and split them into bands."""
