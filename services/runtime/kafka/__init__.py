"""The ward's topics, and Kafka clients that carry on while a broker hangs."""
