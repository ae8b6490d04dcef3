"""The PostgreSQL schema, its writes and its queries."""
