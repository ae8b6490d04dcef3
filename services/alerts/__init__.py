"""Raises alarms and pages the nurses."""
