"""Runs the seizure detectors on each bed's features."""
