"""The rows of `test_roles` for fitting the detector to a patient."""

ROUTES = {}
FILLED = {}
