"""The ward as it is now, from Kafka alone."""
