"""Who may use the station and the database, and the audit log of what they did."""
