"""Train the network that puts odds on candidate beats."""
