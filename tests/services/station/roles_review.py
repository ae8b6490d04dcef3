"""The rows of `test_roles` for review, labels and exports."""

SPAN = "start=2020-01-01T00:00:00Z&end=2020-01-01T00:01:00Z"
TIMES = {"onset_at": "2020-01-01T00:00:00Z", "offset_at": "2020-01-01T00:01:00Z"}

ROUTES = {
    "GET /api/v1/alarms": ("viewer", None, 200),
    "GET /api/v1/alarms/{alarm_id}": ("viewer", None, 200),
    "GET /api/v1/admissions": ("viewer", None, 200),
    "GET /api/v1/admissions/{admission:path}": ("viewer", None, 200),
    "GET /api/v1/admissions/{admission:path}/ecg": ("viewer", SPAN, 200),
    "GET /api/v1/admissions/{admission:path}/channels": ("viewer", SPAN, 200),
    "GET /api/v1/admissions/{admission:path}/trends": ("viewer", SPAN, 200),
    "GET /api/v1/admissions/{admission:path}/overview": ("viewer", SPAN, 200),
    "GET /api/v1/admissions/{admission:path}/rises": ("viewer", SPAN, 200),
    "GET /api/v1/admissions/{admission:path}/strip": ("nurse", SPAN, 200),
    "PUT /api/v1/seizures/{seizure_id}": ("clinician", {}, 422),
    "DELETE /api/v1/seizures/{seizure_id}": ("clinician", None, 422),
    "POST /api/v1/seizures/{seizure_id}/join": ("clinician", {"other_id": "none"}, 422),
    "POST /api/v1/seizures/{seizure_id}/part": ("clinician", {"event_ids": []}, 422),
    "POST /api/v1/seizures/{seizure_id}/restore": ("clinician", {"to_revision": 1}, 422),
    "GET /api/v1/admissions/{admission:path}/seizure-history": ("viewer", None, 200),
    "POST /api/v1/alarms/{alarm_id}/label": ("clinician", {"verdict": "true"}, 200),
    "POST /api/v1/admissions/{admission:path}/seizures": ("clinician", TIMES, 422),
    "DELETE /api/v1/labels/{event_id}": ("clinician", None, 422),
    "GET /api/v1/safety": ("viewer", None, 200),
    "GET /api/v1/safety.csv": ("viewer", None, 200),
    "GET /api/v1/alarms.csv": ("clinician", None, 200),
    "GET /api/v1/admissions/{admission:path}/report": ("clinician", None, 200),
    "GET /api/v1/admissions/{admission:path}/export": ("clinician", "format=beats", 200),
    "POST /api/v1/imports": ("clinician", {}, 422),
    "POST /api/v1/admissions/{admission:path}/seizure-imports": ("clinician", {}, 422),
    "GET /api/v1/admissions/{admission:path}/seizure-imports": ("clinician", None, 200),
    "DELETE /api/v1/admissions/{admission:path}/seizure-imports/{import_id}": (
        "clinician",
        None,
        422,
    ),
    "GET /api/v1/admissions/{admission:path}/erasure": ("admin", None, 200),
    "POST /api/v1/erasures": ("admin", {"admissions": ["none"]}, 422),
}
FILLED = {
    "{import_id}": "0",
    "{alarm_id}": "seizure-1",
    "{event_id}": "none",
    "{seizure_id}": "none",
}
