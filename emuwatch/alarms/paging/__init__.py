"""Which alarms page, whom, when, and by which route."""
