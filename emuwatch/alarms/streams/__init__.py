"""Judging each patient's signal, whichever stream it comes by."""
