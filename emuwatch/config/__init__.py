"""The ward file, alarm limits and presets, and the settings from the environment."""
