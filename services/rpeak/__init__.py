"""Finds the beats in each bed's ECG."""
