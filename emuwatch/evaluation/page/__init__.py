"""The scorecard as one self-contained page."""
