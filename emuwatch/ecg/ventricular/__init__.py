"""Tell ventricular rhythms from the waveform, with or without beats."""
