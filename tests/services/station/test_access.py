import ssl
from datetime import datetime

import pytest
import trustme
from sqlalchemy import text

from emuwatch.store.access.audit import AuditEntry, record
from emuwatch_services.station.demo import demo_login
from tests.support.station import PASSWORD, PROXY_SECRET, eventually, sign_in

pytestmark = pytest.mark.live


def status(client):
    return client.get("/api/v1/me").status_code


def test_a_session_is_a_script_proof_cookie_that_signing_out_ends(desk):
    name, client = desk.user("nurse", PASSWORD), desk.client()
    cookie = sign_in(client, f" {name.upper()} ").headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=lax" in cookie
    copy = desk.client(headers={"Cookie": cookie.partition(";")[0]})
    assert copy.get("/api/v1/me").json() == {"username": name, "role": "nurse"}
    client.post("/screen/sign-out")
    assert status(copy) == 401


def test_guessing_locks_one_desk_and_leaves_the_rest(desk):
    name = desk.user("nurse", PASSWORD)
    on_shift = desk.signed_in(name)
    guesser = desk.client(headers={"X-Forwarded-For": "192.0.2.7"})
    assert [sign_in(guesser, name, "guess").status_code for _ in range(6)] == [401] * 5 + [429]
    assert sign_in(guesser, name).status_code == 429
    assert status(on_shift) == 200
    assert sign_in(desk.client(), name).status_code == 204
    failures = desk.audit(username=name, action="sign_in_failed")
    assert [entry.address for entry in failures] == ["192.0.2.7"] * 5


def test_an_unknown_name_is_refused_alike_and_is_not_recorded(desk):
    known = sign_in(desk.client(), desk.user("nurse", PASSWORD), "guess")
    unknown = sign_in(desk.client(), "my-password-by-mistake", "guess")
    assert (unknown.status_code, unknown.json()) == (known.status_code, known.json())
    assert "by-mistake" not in repr(desk.audit(action="sign_in_failed"))


def test_a_new_password_needs_the_old_and_signs_out_other_screens(desk):
    name = desk.user("viewer", PASSWORD)
    here, elsewhere = desk.signed_in(name), desk.signed_in(name)
    change = {"current": "wrong", "new": "a different phrase"}
    assert here.post("/screen/password", json=change).status_code == 409
    assert here.post("/screen/password", json=change | {"current": PASSWORD}).status_code == 204
    assert (status(here), status(elsewhere)) == (200, 401)


def test_an_admins_changes_reach_open_sessions_and_tokens_at_once(desk):
    admin, name = desk.with_token("admin"), desk.user("nurse", PASSWORD)
    issued = admin.post("/api/v1/tokens", json={"username": name, "name": "script"}).json()
    script = desk.client(headers={"Authorization": f"Bearer {issued['secret']}"})
    screen = desk.signed_in(name)
    assert issued["secret"] not in admin.get("/api/v1/tokens").text
    admin.patch(f"/api/v1/users/{name}", json={"role": "viewer"})
    assert screen.get("/api/v1/me").json()["role"] == "viewer"
    admin.patch(f"/api/v1/users/{name}", json={"disabled": True})
    assert (status(screen), status(script)) == (401, 401)
    admin.patch(f"/api/v1/users/{name}", json={"disabled": False})
    assert (status(screen), status(script)) == (401, 200)
    admin.delete(f"/api/v1/tokens/{issued['token']['token_id']}")
    assert status(script) == 401


def test_a_reset_ends_the_lockout_the_sessions_and_the_tokens_of_that_user_alone(desk):
    admin, name, other = desk.with_token("admin"), *(desk.user("nurse", PASSWORD) for _ in range(2))
    issued = admin.post("/api/v1/tokens", json={"username": name, "name": "script"}).json()
    script = desk.client(headers={"Authorization": f"Bearer {issued['secret']}"})
    screen, locked = desk.signed_in(name), desk.client(headers={"X-Forwarded-For": "192.0.2.8"})
    with desk.database() as connection:
        for each in [name, other] * 5:
            record(connection, [AuditEntry(each, "sign_in_failed", address="192.0.2.8")])
    admin.patch(f"/api/v1/users/{name}", json={"role": "viewer"})
    assert sign_in(locked, name).status_code == 429

    admin.patch(f"/api/v1/users/{name}", json={"password": PASSWORD, "keep_tokens": True})
    assert (status(screen), status(script)) == (401, 200)
    assert [sign_in(locked, each).status_code for each in (other, name)] == [429, 204]
    admin.patch(f"/api/v1/users/{name}", json={"password": PASSWORD})
    assert (status(script), status(admin)) == (401, 200)
    revoked = {"user": name, "password": True, "revoked_tokens": [issued["token"]["token_id"]]}
    assert desk.audit(action="change_user")[0].detail == revoked | {"via": "token"}


def test_the_audit_log_is_searched_by_the_wards_days_and_any_of_several_actions(desk):
    admin, name = desk.with_token("admin"), desk.user("viewer")
    # In Oslo, 26 October 2025 had 25 hours.
    times = {"eve": "25T21:59", "first": "25T22:00", "last": "26T22:59", "morrow": "26T23:00"}
    with desk.database() as connection:
        for action, time in times.items():
            at = datetime.fromisoformat(f"2025-10-{time}Z")
            record(connection, [AuditEntry(name, action, "first", time=at)])

    def found(**wanted):
        answer = admin.get("/api/v1/audit", params={"username": name, **wanted})
        return [entry["action"] for entry in answer.raise_for_status().json()]

    assert found(first_day="2025-10-26", last_day="2025-10-26") == ["last", "first"]
    assert found(action=["eve", "last,morrow"]) == ["morrow", "last", "eve"]
    assert (len(found(patient="zoe", bed="A1")), found(bed="A2")) == (4, [])
    assert set(times) <= set(admin.get("/api/v1/audit/actions").json())
    looked = eventually(lambda: desk.audit(admission="first", action="view_audit"))
    assert "zoe" not in repr(looked)
    for wrong in ("last_day=9999-12-31", "patient=%00", "action=%00", "admission=%00"):
        assert admin.get(f"/api/v1/audit?{wrong}").status_code == 422


def test_a_refusal_of_somebody_with_no_role_names_the_admission_too(desk):
    vouched = {"X-User": "porter", "X-Emuwatch-Proxy-Secret": PROXY_SECRET}
    assert desk.client(headers=vouched).get("/api/v1/alarms/seizure-1").status_code == 403
    (entry,) = eventually(lambda: desk.audit(username="porter"))
    assert (entry.action, entry.admission, entry.bed) == ("refused", "first", "A1")


def test_an_admin_cannot_lock_themselves_out(desk):
    admin = desk.with_token("admin")
    name = admin.get("/api/v1/me").json()["username"]
    assert admin.patch(f"/api/v1/users/{name}", json={"disabled": True}).status_code == 409


def test_an_idle_session_ends(desk):
    name = desk.user("viewer", PASSWORD)
    client = desk.signed_in(name)

    def expire():
        with desk.database() as connection:
            ended = text("UPDATE sessions SET expires_at = now() WHERE username = :name")
            connection.execute(ended, {"name": name})
        return status(client) == 401

    assert eventually(expire)


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"X-Groups": "staff, emu-nurses,emu-doctors"}, 200),
        ({"X-Groups": "staff"}, 403),
        ({"X-Groups": "emu-doctors", "X-Emuwatch-Proxy-Secret": "wrong"}, 401),
        ({"X-Groups": "emu-doctors", "X-User": ""}, 401),
    ],
)
def test_single_sign_on_needs_the_proxys_secret_and_a_role(desk, headers, expected):
    vouched = {"X-User": "Someone@Example.org", "X-Emuwatch-Proxy-Secret": PROXY_SECRET}
    answer = desk.client(headers=vouched | headers).get("/api/v1/me")
    assert answer.status_code == expected
    if expected == 200:
        assert answer.json() == {"username": "someone@example.org", "role": "clinician"}


def test_an_account_overrules_the_proxys_groups(desk):
    admin, name = desk.with_token("admin"), desk.user("viewer")
    vouched = {"X-User": name, "X-Groups": "emu-doctors", "X-Emuwatch-Proxy-Secret": PROXY_SECRET}
    client = desk.client(headers=vouched)
    eventually(lambda: client.get("/api/v1/me").json()["role"] == "viewer")
    admin.patch(f"/api/v1/users/{name}", json={"disabled": True})
    assert status(client) == 403


def test_a_second_worker_serves_tls_shares_sessions_and_trusts_only_its_proxy(desk, tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    worker, address = desk.second_worker(
        EMUWATCH_STATION_CERTIFICATE=str(tmp_path / "pem"), EMUWATCH_STATION_PROXIES="192.0.2.0/24"
    )
    name, secure = desk.user("nurse", PASSWORD), desk.client(f"https://{address}", trust)
    answer = sign_in(secure, name)
    cookie = answer.headers["set-cookie"]
    assert cookie.startswith("__Host-")
    assert "Secure" in cookie
    assert "strict-transport-security" in answer.headers

    forwarded = {"Host": address, "X-Forwarded-Proto": "https", "Cookie": cookie.partition(";")[0]}
    assert desk.client(headers=forwarded).get("/api/v1/me").json()["username"] == name

    vouched = {"X-User": name, "X-Emuwatch-Proxy-Secret": PROXY_SECRET}
    headers = vouched | {"X-Forwarded-For": "192.0.2.1"}
    assert status(desk.client(f"https://{address}", trust, headers=headers)) == 401
    assert "emuwatch_station_requests_total" in worker.probe("/metrics")
    secure.close()
    worker.stop()
    assert worker.exit_code == 0


def test_each_demo_link_has_a_new_password_that_ends_the_last(desk):
    first, second = (demo_login(desk.ward.settings).partition("/#demo=") for _ in range(2))
    assert second[0] == desk.url
    assert sign_in(desk.client(), "demo", first[2]).status_code == 401
    assert sign_in(desk.client(), "demo", second[2]).status_code == 204


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (b"{", 422),
        (b'{"username": "a\\u0000", "password": "hunter2"}', 422),
        (b'{"username": "a", "password": "hunter2\\ud800"}', 422),
        (b'{"username": 1, "password": "hunter2"}', 422),
        (b'{"username": "' + b"a" * 70_000 + b'"}', 413),
    ],
    ids=["cut short", "NUL", "not Unicode", "a number", "huge"],
)
def test_a_malformed_sign_in_gets_one_line_that_does_not_repeat_it(desk, body, expected):
    json = {"Content-Type": "application/json"}
    answer = desk.client().post("/screen/sign-in", content=body, headers=json)
    assert answer.status_code == expected
    assert isinstance(answer.json()["detail"], str)
    assert "hunter2" not in answer.text


def test_switching_user_ends_the_first_ones_session_and_says_so_in_the_audit(desk):
    first, second = desk.user("nurse", PASSWORD), desk.user("clinician", PASSWORD)
    screen = desk.signed_in(first)
    left_behind = desk.client(cookies=dict(screen.cookies))
    assert sign_in(screen, second).status_code == 204
    assert screen.get("/screen/live").headers["X-Username"] == second
    assert left_behind.get("/api/v1/me").status_code == 401
    (entry,) = eventually(lambda: desk.audit(username=first, action="sign_out"))
    assert entry.detail == {"switched_to": second}
