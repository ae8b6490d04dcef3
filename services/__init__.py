"""The deployable services: settings, wiring and I/O around the library."""
