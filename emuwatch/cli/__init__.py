"""The command line. Each module here adds its `commands`."""
