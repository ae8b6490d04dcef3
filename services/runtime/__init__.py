"""The plumbing that the services share, and the local launcher."""
