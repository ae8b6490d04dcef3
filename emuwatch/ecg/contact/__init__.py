"""Whether the electrodes are on a patient, and how far each second can be read."""
