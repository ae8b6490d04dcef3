"""What hospital IT runs once: `migrate` and `doctor`."""
