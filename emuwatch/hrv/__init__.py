"""From beats to heart-rate-variability features."""
