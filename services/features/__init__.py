"""Computes heart-rate-variability features from each bed's beats."""
