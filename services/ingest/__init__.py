"""Publishes each bed's ECG to Kafka."""
