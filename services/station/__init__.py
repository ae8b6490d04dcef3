"""The nurse station and the review pages."""
