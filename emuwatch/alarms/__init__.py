"""From beats and detections to alarms, and their life cycle."""
