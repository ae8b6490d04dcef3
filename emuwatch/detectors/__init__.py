"""From features to seizure scores and detections."""
