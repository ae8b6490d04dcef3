"""The rows of `test_roles` for the link in a page. No role makes up for a wrong signature."""

ROUTES = {
    "GET /answer/{token}": ("nobody", None, 403),
    "POST /answer/{token}": ("nobody", None, 403),
}
FILLED = {"{token}": "none"}
