"""Every route, as each role and as nobody."""

from types import SimpleNamespace

import pytest
from fastapi.routing import iter_route_contexts

from emuwatch_services.station.app import create_app
from emuwatch_services.station.options import Options
from tests.services.station import roles_pagers, roles_review, roles_seizures
from tests.support.station import PASSWORD

pytestmark = pytest.mark.live

ROLES = ["nobody", "viewer", "nurse", "clinician", "admin"]
NO_BED = {"bed": "unused"}

# The least role, what is sent (a query or a body), and the status for someone who is let in.
ROUTES = {
    "GET /": ("nobody", None, 200),
    "POST /screen/sign-in": ("nobody", {}, 422),
    "GET /screen/session": ("viewer", None, 200),
    "GET /screen/live": ("viewer", None, 200),
    "GET /screen/bed": ("viewer", "name=A1", 200),
    "GET /screen/channels": ("viewer", "name=A1", 200),
    "POST /screen/password": ("viewer", {}, 422),
    "GET /api/v1/openapi.json": ("viewer", None, 200),
    "GET /api/v1/me": ("viewer", None, 200),
    "GET /api/v1/ward": ("viewer", None, 200),
    "POST /api/v1/ward/acknowledge": ("nurse", {"alarm_id": "none"}, 409),
    "POST /api/v1/ward/pause": ("nurse", NO_BED | {"duration_s": 60}, 409),
    "POST /api/v1/ward/standby": ("nurse", NO_BED | {"duration_s": 60}, 409),
    "POST /api/v1/ward/remove-sensor": ("nurse", NO_BED | {"channel": "belt"}, 409),
    "POST /api/v1/ward/seizure": ("nurse", NO_BED, 409),
    "POST /api/v1/ward/withdraw-mark": ("nurse", NO_BED, 409),
    "POST /api/v1/ward/admit": ("nurse", NO_BED | {"preset": "none"}, 409),
    "POST /api/v1/ward/limits": ("nurse", NO_BED | {"reset": True}, 409),
    "POST /api/v1/ward/transfer": ("nurse", NO_BED | {"to_bed": "other"}, 409),
    "POST /api/v1/ward/discharge": ("nurse", NO_BED, 409),
    "POST /api/v1/ward/test-page": ("nurse", {"recipient": "none"}, 409),
    "POST /api/v1/ward/assign": ("nurse", {"beds": {"unused": "none"}}, 409),
    "POST /api/v1/ward/drill": ("nurse", NO_BED | {"kind": "seizure_risk"}, 409),
    "PUT /api/v1/admissions/{admission:path}/patient": ("nurse", {"name": "\0"}, 422),
    "GET /api/v1/handover": ("viewer", None, 200),
    "GET /api/v1/admissions/{admission:path}/notes": ("viewer", None, 200),
    "POST /api/v1/admissions/{admission:path}/notes": ("nurse", {"text": "walked"}, 200),
    "GET /api/v1/drugs": ("viewer", None, 200),
    "DELETE /api/v1/notes/{note_id}": ("nurse", None, 422),
    "POST /api/v1/ward/recalibrate": ("clinician", NO_BED, 409),
    "POST /api/v1/ward/override": (
        "clinician",
        NO_BED | {"detector": "ictal", "statistic": "surge_bpm", "limit": 40},
        409,
    ),
    **roles_review.ROUTES,
    **roles_seizures.ROUTES,
    **roles_pagers.ROUTES,
    "GET /api/v1/users": ("admin", None, 200),
    "POST /api/v1/users": ("admin", {"username": "walked", "role": "viewer"}, 201),
    "PATCH /api/v1/users/{username:path}": ("admin", {"disabled": True}, 200),
    "GET /api/v1/tokens": ("admin", None, 200),
    "POST /api/v1/tokens": ("admin", {"username": "walked", "name": "walk"}, 201),
    "DELETE /api/v1/tokens/{token_id}": ("admin", None, 422),
    "GET /api/v1/audit": ("admin", None, 200),
    "GET /api/v1/audit/actions": ("admin", None, 200),
    "POST /screen/sign-out": ("viewer", None, 204),
}
FILLED = {
    "{admission:path}": "first",
    "{username:path}": "walked",
    "{token_id}": "0",
    "{note_id}": "0",
    **roles_review.FILLED,
    **roles_seizures.FILLED,
    **roles_pagers.FILLED,
}


def call(client, route):
    method, path = route.split()
    for name, value in FILLED.items():
        path = path.replace(name, value)
    sent = ROUTES[route][1]
    if isinstance(sent, str):
        return client.request(method, f"{path}?{sent}")
    return client.request(method, path, json=sent)


def test_the_walk_leaves_out_no_route(tmp_path):
    app = create_app(SimpleNamespace(options=Options(tmp_path)))
    served = {
        f"{method} {route.path}"
        for route in iter_route_contexts(app.routes)
        for method in getattr(route, "methods", None) or ["MOUNT"]
    }
    assert served == {*ROUTES, "MOUNT /static"}


@pytest.mark.parametrize("role", ROLES)
def test_each_role_gets_what_it_should_and_no_more(desk, role):
    client = desk.client() if role == "nobody" else desk.signed_in(desk.user(role, PASSWORD))
    refusal = 401 if role == "nobody" else 403
    answers = {route: call(client, route) for route in ROUTES}
    assert {route: answer.status_code for route, answer in answers.items()} == {
        route: status if ROLES.index(role) >= ROLES.index(least) else refusal
        for route, (least, _, status) in ROUTES.items()
    }
    for answer in answers.values():
        assert answer.headers["cache-control"] == "no-store"
        assert "default-src 'none'" in answer.headers["content-security-policy"]
        assert "unsafe" not in answer.headers["content-security-policy"]
        assert role != "nobody" or "Test" not in answer.text


def test_a_made_up_session_or_token_opens_nothing(desk):
    port = desk.url.rpartition(":")[2]
    for headers in ({"Cookie": f"emuwatch{port}=guess"}, {"Authorization": "Bearer guess"}):
        assert desk.client(headers=headers).get("/screen/live").status_code == 401


def test_no_change_is_made_on_another_sites_behalf(desk):
    client = desk.signed_in(desk.user("admin", PASSWORD))
    changes = [route for route in ROUTES if not route.startswith("GET")]
    changes.remove("POST /screen/sign-in")
    client.headers["Sec-Fetch-Site"] = "same-site"
    assert {call(client, route).status_code for route in changes} == {403}
    del client.headers["Sec-Fetch-Site"], client.headers["X-Requested-With"]
    assert {call(client, route).status_code for route in changes} == {403}
    credentials = {"username": "anyone", "password": PASSWORD}
    assert client.post("/screen/sign-in", json=credentials).status_code == 403
    asked = client.options("/api/v1/ward/discharge", headers={"Origin": "https://other.example"})
    assert "access-control-allow-origin" not in asked.headers


def test_openapi_describes_every_api_route_and_its_token(desk):
    paths = desk.with_token("viewer").get("/api/v1/openapi.json").json()["paths"]
    described = {f"{m.upper()} {path}": op for path in paths for m, op in paths[path].items()}
    public = {route.replace(":path", "") for route in ROUTES if "/api/" in route}
    assert set(described) == public - {"GET /api/v1/openapi.json"}
    assert all(each["security"] and each["description"] for each in described.values())
