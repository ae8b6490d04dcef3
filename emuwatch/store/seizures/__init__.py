"""The record of each seizure: its revisions, and the acts that make them."""
