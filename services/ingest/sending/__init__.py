"""A bed's signal on its way to Kafka: put on Unix time, spooled, and sent in order."""
