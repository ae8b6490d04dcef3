"""Many labelled recordings: training on them, and scoring the detectors."""
