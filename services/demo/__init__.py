"""`emuwatch demo`: the whole live system on one machine."""
