"""The recorder's writes: messages in, rows out."""
