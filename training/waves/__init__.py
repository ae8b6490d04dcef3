"""Train the network that tells ventricular rhythms from the waveform."""
