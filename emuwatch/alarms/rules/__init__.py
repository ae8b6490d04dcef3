"""Signal in, conditions out. A rule says what is happening, on signal time."""
