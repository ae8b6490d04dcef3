"""From ECG samples to beats and signal quality."""
