"""Where a bed's ECG comes from: amplifiers, growing files, playback and the simulator."""
