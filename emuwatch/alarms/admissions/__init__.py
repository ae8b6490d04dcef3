"""Who is in which bed, and under which limits."""
