"""The nurse station, the review pages and the HTTP API."""
