"""The rows of `test_roles` for the link in a page."""

ROUTES = {}
FILLED = {}
