"""The signals beside the ECG: breaths, saturation and the event button."""
