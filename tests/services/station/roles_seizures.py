"""The rows of `test_roles` for fitting the detector to a patient."""

ROUTES = {"GET /api/v1/admissions/{admission:path}/fit": ("clinician", None, 404)}
FILLED = {}
