"""Recordings on disk, and simulated ones."""
