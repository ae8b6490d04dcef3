"""An admission's data as files for other programs."""
