"""Whether emuwatch itself is working."""
