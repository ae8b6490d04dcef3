"""What people and recorders mark in a recording, and which of those marks are seizures."""
