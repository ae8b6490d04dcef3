"""Writes every topic to PostgreSQL."""
