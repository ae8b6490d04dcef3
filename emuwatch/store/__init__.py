"""The database: its schema, the recorder's writes, and the queries behind every screen."""
