import asyncio
import base64
import hashlib
import hmac
import json
import shutil
import ssl
import subprocess
import time
import tomllib
import uuid

import hl7
import hl7.mllp
import pytest
from hl7apy.parser import parse_message
from lxml import etree
from msgspec.structs import replace
from standardwebhooks import Webhook, WebhookVerificationError

from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, AlarmKind, Priority
from emuwatch_services.alerts.page_sender import PageSender
from tests.services.alerts.receivers import HttpReceiver, closed_port

AT = 1_800_000_000.0
TYPED = "Ø<b>&\"'|^~\\]]>{0}%s"
ALARM = Alarm(
    alarm_id="a1",
    revision=0,
    kind=AlarmKind.ASYSTOLE,
    priority=Priority.HIGH,
    bed=TYPED,
    admission="stay",
    onset_s=AT,
    raised_s=AT,
    reason="No heartbeat for 4 s.",
    paged=True,
    last_due=1,
)
PAGE = Page(
    page_id="p1", event=PageEvent.RAISED, recipient="nurse", alarm=ALARM, at=AT, happened_at=AT
)
TEXT = f"ASYSTOLE bed {TYPED}. At 09:00:00. No heartbeat for 4 s."
WCTP_ANSWER = """<?xml version="1.0"?>
<!DOCTYPE wctp-Operation SYSTEM "wctp-dtd-v1r3.dtd">
<wctp-Operation wctpVersion="wctp-dtd-v1r3">
<wctp-Confirmation>{}</wctp-Confirmation></wctp-Operation>"""


@pytest.fixture
def receiver():
    with HttpReceiver() as server:
        yield server


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("SECRET", 'sesame<&">')


def courier(route, timeout_s=20):
    people = 'recipients.nurse = {routes = ["r"], addresses = {r = "101"}}'
    text = f'timezone = "Europe/Oslo"\n{people}\n[routes.r]\ntimeout_s = {timeout_s}\n{route}'
    return PageSender(WardConfig.model_validate(tomllib.loads(text)))


def over_http(kind, url, monkeypatch, more=""):
    monkeypatch.setenv("URL", url.replace("http:", "json:") if kind == "apprise" else url)
    return f'type = "{kind}"\nurl = {{env = "URL"}}\n{more}'


def send(route, page=PAGE, timeout_s=20):
    return asyncio.run(courier(route, timeout_s).send(page, "r", "101"))


def test_a_webhook_is_signed_json_with_an_idempotency_key(receiver, monkeypatch):
    assert (
        send(over_http("webhook", receiver.url, monkeypatch, 'secret = {env = "SECRET"}')) is None
    )
    ((method, _, headers, body),) = receiver.requests
    said = json.loads(body)
    assert (method, headers["content-type"]) == ("POST", "application/json")
    assert [said[key] for key in ("alarm_id", "bed", "kind", "priority", "text")] == [
        "a1",
        TYPED,
        "asystole",
        "high",
        TEXT,
    ]
    assert headers["idempotency-key"] == headers["webhook-id"] == said["page_id"] == "p1"
    signed = hmac.new(b'sesame<&">', b"p1.1800000000." + body, hashlib.sha256).digest()
    assert headers["webhook-signature"] == "v1," + base64.b64encode(signed).decode()


@pytest.mark.parametrize("size", [24, 31, 32])
@pytest.mark.parametrize("padding", ["", "="])
def test_the_standard_webhooks_library_verifies_a_whsec_secret(
    receiver, monkeypatch, size, padding
):
    secret = "whsec_" + base64.b64encode(bytes(range(200, 200 + size))).decode().rstrip(padding)
    monkeypatch.setenv("SECRET", secret)
    route = over_http("webhook", receiver.url, monkeypatch, 'secret = {env = "SECRET"}')
    send(route, replace(PAGE, at=time.time()))
    ((_, _, headers, body),) = receiver.requests
    assert Webhook(secret).verify(body, headers)["bed"] == TYPED
    with pytest.raises(WebhookVerificationError):
        Webhook(secret).verify(body.replace(b"asystole", b"lead_off"), headers)


def test_a_whsec_secret_may_end_in_the_line_break_that_echo_gave_it(receiver, monkeypatch):
    secret = "whsec_" + base64.b64encode(bytes(32)).decode()
    monkeypatch.setenv("SECRET", f"{secret}\n")
    route = over_http("webhook", receiver.url, monkeypatch, 'secret = {env = "SECRET"}')
    send(route, replace(PAGE, at=time.time()))
    ((_, _, headers, body),) = receiver.requests
    assert Webhook(secret).verify(body, headers)["bed"] == TYPED


@pytest.mark.parametrize("secret", ["whsec_", "whsec_==", "whsec_a", "whsec_not base64", "whsec_é"])
def test_a_whsec_secret_that_is_not_base64_is_refused(monkeypatch, secret):
    monkeypatch.setenv("SECRET", secret)
    with pytest.raises(InputError, match=r"routes\.r\.secret: what follows whsec_ is not base64"):
        courier('type = "webhook"\nurl = "http://127.0.0.1"\nsecret = {env = "SECRET"}')


def test_a_webhook_gives_unix_times_after_ingests_clock_has_stepped(receiver, monkeypatch):
    stepped = replace(ALARM, epoch=-3600.0, raised_s=AT + 3600, ended_s=AT + 3605)
    replayed = replace(ALARM, origin=Origin.REPLAY, epoch=AT - 20, raised_s=20.0)
    page = replace(PAGE, alarm=stepped, others=(replayed,))
    send(over_http("webhook", receiver.url, monkeypatch), page)
    said = json.loads(receiver.requests[0].body)
    found = [(each["raised_s"], each["ended_s"]) for each in (said, *said["others"])]
    assert found == [(AT, AT + 5), (20, None)]


def test_a_webhook_gives_each_alarms_count_and_whether_it_is_grave(receiver, monkeypatch):
    page = replace(PAGE, alarm=replace(ALARM, count=3, grave=True), others=(ALARM,))
    send(over_http("webhook", receiver.url, monkeypatch), page)
    said = json.loads(receiver.requests[0].body)
    found = [(each["count"], each["grave"], each["link"]) for each in (said, *said["others"])]
    assert found == [(3, True, None), (1, False, None)]


@pytest.mark.parametrize("kind", ["webhook", "wctp"])
@pytest.mark.parametrize(
    ("status", "cause"), [(500, "HTTP 500"), (401, "HTTP 401"), (302, "HTTP 302"), (0, "broke off")]
)
def test_anything_but_success_is_a_failure(receiver, monkeypatch, kind, status, cause):
    receiver.status = status
    assert cause in send(over_http(kind, receiver.url, monkeypatch))
    assert len(receiver.requests) == 1


@pytest.mark.parametrize("kind", ["webhook", "wctp", "apprise"])
def test_a_receiver_that_never_answers_times_out(receiver, monkeypatch, kind):
    receiver.status = None
    assert send(over_http(kind, receiver.url, monkeypatch), timeout_s=0.3) == "no answer in 0.3 s"


@pytest.mark.parametrize("kind", ["webhook", "wctp", "apprise", "hl7"])
def test_a_refused_connection_is_a_failure_that_quotes_no_address(monkeypatch, caplog, kind):
    with closed_port() as holder:
        port = holder.getsockname()[1]
        route = over_http(kind, f"http://127.0.0.1:{port}/token-123", monkeypatch)
        error = send(f'type = "hl7"\nhost = "127.0.0.1"\nport = {port}' if kind == "hl7" else route)
    assert error in ("cannot connect", "the service did not take it")
    assert "token-123" not in caplog.text


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_hospitals_own_certificate_is_trusted_only_when_named(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=pager"
    places = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*make.split(), *places], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with HttpReceiver(tls) as receiver:
        assert "not trusted" in send(over_http("webhook", receiver.url, monkeypatch))
        assert (
            send(over_http("webhook", receiver.url, monkeypatch, f"ca = '{certificate}'")) is None
        )
        assert len(receiver.requests) == 1


@pytest.mark.parametrize("options", ["", "/?optional=yes"])
def test_apprise_carries_the_page_and_reports_a_refusal(receiver, monkeypatch, options):
    route = over_http("apprise", receiver.url + options, monkeypatch)
    assert send(route) is None
    said = json.loads(receiver.requests[0].body)
    assert (f"{said['title']}. {said['message']}", said["type"]) == (TEXT, "failure")
    receiver.status = 500
    assert send(route) == "the service did not take it"


def test_wctp_submits_text_that_stays_text(receiver, monkeypatch):
    receiver.answer = WCTP_ANSWER.format('<wctp-Success successCode="200"/>').encode()
    route = over_http("wctp", receiver.url, monkeypatch, 'security_code = {env = "SECRET"}')
    assert send(route) is None
    (request,) = receiver.requests
    assert request.headers["content-type"].startswith("text/xml")
    submit = etree.fromstring(request.body).xpath("/wctp-Operation/wctp-SubmitRequest")[0]
    originator, control, recipient = submit.find("wctp-SubmitHeader")
    assert originator.attrib == {"senderID": "emuwatch", "securityCode": 'sesame<&">'}
    assert (control.get("messageID"), control.get("deliveryPriority")) == ("p1", "HIGH")
    assert (recipient.tag, recipient.get("recipientID")) == ("wctp-Recipient", "101")
    assert submit.findtext("wctp-Payload/wctp-Alphanumeric") == TEXT


def test_wctp_fits_a_long_page_with_control_characters_to_the_pager(receiver, monkeypatch):
    page = replace(PAGE, alarm=replace(ALARM, reason="a\x00\x0b\uffff" * 100))
    send(over_http("wctp", receiver.url, monkeypatch, "max_characters = 80"), page)
    text = etree.fromstring(receiver.requests[0].body).findtext(".//wctp-Alphanumeric")
    assert (len(text), text[:12], text[-3:]) == (80, "ASYSTOLE bed", "...")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (
            WCTP_ANSWER.format('<wctp-Failure errorCode="403" errorText="Invalid recipientID"/>'),
            "WCTP failure 403 Invalid recipientID",
        ),
        (WCTP_ANSWER.format(""), "the answer confirms nothing"),
        ("<html><body>Please log in</body></html>", "the answer confirms nothing"),
        ("OK", "the answer is not WCTP"),
        ("", "the answer is not WCTP"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a><wctp-Success/>&b;</a>', "the answer is not WCTP"),
        pytest.param("x" * 100_000, "the answer is too long", id="long"),
    ],
)
def test_a_wctp_failure_inside_http_200_is_a_failure(receiver, monkeypatch, answer, cause):
    receiver.answer = answer.encode()
    assert send(over_http("wctp", receiver.url, monkeypatch)) == cause


def over_mllp(page=PAGE, answer=lambda message: message.create_ack("AA"), timeout_s=20):
    """Send to python-hl7's own server. Return the error, and the message as that parsed it."""
    received = []

    async def serve(reader, writer):
        try:
            received.append(await reader.readmessage())
            if (ack := answer(received[0])) is None:
                await reader.read()
            elif ack:
                writer.writeblock(str(ack).encode())
        finally:
            writer.close()

    async def exchange():
        async with await hl7.mllp.start_hl7_server(
            serve, "127.0.0.1", 0, encoding="utf-8"
        ) as server:
            route = f'type = "hl7"\nhost = "127.0.0.1"\nport = {server.sockets[0].getsockname()[1]}'
            error = await courier(route, timeout_s).send(page, "r", "101")
            await asyncio.sleep(0.02)
            return error

    return asyncio.run(exchange()), received[0]


def facets(message):
    return {row[3][0][0][0]: str(row[5]) for row in message.segments("OBX")[1:]}


def test_hl7_reports_an_alarm_as_pcd_04_with_text_that_stays_text():
    error, message = over_mllp()
    assert error is None
    assert [str(segment[0]) for segment in message] == ["MSH", "PID", "PV1", "OBR", *["OBX"] * 8]
    header, request = message.segment("MSH"), message.segment("OBR")
    assert [str(header[i]) for i in (7, 9, 11, 12, 18)] == [
        "20270115080000+0000",
        "ORU^R40^ORU_R40",
        "P",
        "2.6",
        "UNICODE UTF-8",
    ]
    assert str(header[21]).startswith("IHE_PCD_ACM_001^")
    assert str(request[4]) == "196616^MDC_EVT_ALARM^MDC"
    ward = str(uuid.UUID(message["OBX.F18"]))
    assert str(request[3]) == f"a1^emuwatch^{ward}^UUID"
    assert {str(each[18]) for each in message.segments("OBX")} == {f"{ward}^^{ward}^UUID"}
    assert (message["PV1.F3.R1.C3"], message["OBX2.F5"]) == (TYPED, TEXT)
    found = facets(message)
    assert list(found) == ["199684", "147842", "68481", "68482", "68483", "68484", "68485"]
    assert list(found.values())[2:] == ["start", "active", "enabled", "PH", "SP"]


@pytest.mark.parametrize("kind", AlarmKind)
def test_every_kind_is_made_of_valid_hl7_2_6_segments(kind):
    _, message = over_mllp(replace(PAGE, alarm=replace(ALARM, kind=kind, bed="7")))
    parsed = parse_message(str(message).replace("R40^ORU_R40", "R01^ORU_R01"), find_groups=False)
    assert all(segment.validate() for segment in parsed.children[1:])
    assert ("196882" in str(message)) == (kind == "lead_off")


@pytest.mark.parametrize(
    ("event", "changes", "expected"),
    [
        (PageEvent.ESCALATED, {}, ["continue", "active", "enabled"]),
        (PageEvent.ENDED, {"ended_s": AT}, ["update", "latched", "enabled"]),
        (PageEvent.ENDED, {"ended_s": AT, "open": False}, ["end", "inactive", "enabled"]),
        (
            PageEvent.ACKNOWLEDGED,
            {"acknowledged_at": AT},
            ["update", "active", "alert-acknowledged"],
        ),
        (
            PageEvent.ACKNOWLEDGED,
            {"acknowledged_at": AT, "ended_s": AT, "open": False},
            ["reset", "inactive", "alert-acknowledged"],
        ),
    ],
)
def test_an_hl7_follow_up_names_the_first_message(event, changes, expected):
    alarm = replace(ALARM, acknowledged_by="Kim\rOBX|9\x1c\r", **changes)
    _, message = over_mllp(replace(PAGE, event=event, alarm=alarm, known=frozenset({"a1"})))
    request, ward = message.segment("OBR"), message["OBX.F18"]
    assert str(request[3]) == f"p1^emuwatch^{ward}^UUID"
    assert str(request[29]) == f"^a1&emuwatch&{ward}&UUID"
    assert list(facets(message).values())[2:5] == expected
    assert len(message) == 12


@pytest.mark.parametrize(
    ("kind", "bpm", "expected"),
    [
        (AlarmKind.BRADYCARDIA, 31.6, ["NM", "147842", "32", "264864", "R"]),
        (AlarmKind.ASYSTOLE, 0.0, ["NM", "147842", "0", "264864", "R"]),
        (AlarmKind.SEIZURE, None, ["NM", "147842", "", "264864", "R"]),
        (AlarmKind.LEAD_OFF, 70.0, ["CWE", "68480", "131328", "", "R"]),
    ],
)
def test_an_hl7_alert_gives_its_source_and_a_physiological_one_its_value(kind, bpm, expected):
    _, message = over_mllp(replace(PAGE, alarm=replace(ALARM, kind=kind, heart_rate_bpm=bpm)))
    assert [message[f"OBX3.F{field}"] for field in (2, 3, 5, 6, 11)] == expected


def test_an_hl7_advisory_has_no_priority():
    _, message = over_mllp(replace(PAGE, alarm=replace(ALARM, kind=AlarmKind.SEIZURE_RISK)))
    assert list(facets(message).values())[-2:] == ["PN", "SA"]


BOTH = {"belt": 0.0, "spo2": 78.4}
RATE, SATURATION = ["NM", "151562", "0", "264928", "R"], ["NM", "150456", "78", "262688", "R"]


@pytest.mark.parametrize(
    ("kind", "readings", "event", "source", "beside"),
    [
        ("apnoea", BOTH, "199680", RATE, [SATURATION]),
        ("apnoea", {}, "199680", ["NM", "151562", "", "264928", "R"], []),
        ("desaturation", BOTH, "199854", SATURATION, [RATE]),
        ("asystole", BOTH, "199684", ["NM", "147842", "", "264864", "R"], [RATE, SATURATION]),
        ("sensor_off", {"belt": 0.0}, "SENSOR_OFF", ["CWE", "68480", "69965", "", "R"], [RATE]),
        ("button", {}, "BUTTON", ["CWE", "68480", "EEG_SYSTEM", "", "R"], []),
        ("eeg_seizure", {"etco2": 5.0}, "EEG_SEIZURE", ["CWE", "68480", "EEG_SYSTEM", "", "R"], []),
    ],
)
def test_hl7_gives_saturation_and_breathing_rate_as_observations(
    kind, readings, event, source, beside
):
    alarm = replace(ALARM, kind=AlarmKind(kind), readings=readings, bed="7")
    error, message = over_mllp(replace(PAGE, alarm=alarm))
    count = len(message.segments("OBX"))
    rows = [
        [message[f"OBX{number}.F{field}"] for field in (2, 3, 5, 6, 11)]
        for number in (3, *range(9, count + 1))
    ]
    assert (error, rows) == (None, [source, *beside])
    assert event in (message["OBX2.F3"], message["OBX2.F5"])
    assert message["OBX8.F5"] == ("ST" if kind == "sensor_off" else "SP")
    assert [int(str(each[1])) for each in message.segments("OBX")] == list(range(1, count + 1))
    assert len({str(each[4]) for each in message.segments("OBX")}) == count
    assert len(parse_message(str(message), find_groups=False).obx) == count


def test_a_webhook_gives_the_readings_that_were_known(receiver, monkeypatch):
    alarm = replace(ALARM, kind=AlarmKind.DESATURATION, readings=BOTH)
    page = replace(PAGE, alarm=alarm, others=(replace(ALARM, kind=AlarmKind.BUTTON),))
    assert send(over_http("webhook", receiver.url, monkeypatch), page) is None
    said = json.loads(receiver.requests[0].body)
    assert [(each["kind"], each["readings"]) for each in (said, *said["others"])] == [
        ("desaturation", BOTH),
        ("button", {}),
    ]


def test_hl7_marks_a_simulated_bed_as_not_production():
    _, message = over_mllp(replace(PAGE, alarm=replace(ALARM, origin=Origin.SIMULATED)))
    assert (message["MSH.F11"], message["OBX2.F5"][:11]) == ("D", "[SIMULATED]")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda message: message.create_ack("CA"), None),
        (lambda message: message.create_ack("AE"), "negative ACK AE"),
        (lambda message: message.create_ack("AR"), "negative ACK AR"),
        (lambda message: message.create_ack("CR"), "negative ACK CR"),
        (lambda _: "MSH|^~\\&|x\rMSA|AA|other\r", "the ACK is for another message"),
        (lambda _: "MSH|^~\\&|x\r", "the answer has no MSA segment"),
        (lambda _: "hello", "the answer is not HL7"),
        (lambda _: "", "the exchange broke off before the ACK"),
    ],
)
def test_hl7_counts_only_a_positive_ack_of_its_own_message(answer, cause):
    assert over_mllp(answer=answer)[0] == cause


def test_hl7_times_out_waiting_for_the_ack():
    assert over_mllp(answer=lambda _: None, timeout_s=0.3)[0] == "no answer in 0.3 s"


@pytest.mark.parametrize(
    ("route", "cause"),
    [
        ('type = "webhook"\nurl = {env = "UNSET"}', "routes.r.url: the environment variable UNSET"),
        ('type = "webhook"\nurl = {env = "SECRET"}', "routes.r.url: must be an http"),
        ('type = "apprise"\nurl = {env = "SECRET"}', "routes.r.url: Apprise does not know"),
        ('type = "wctp"\nurl = {file = "absent"}', "routes.r.url: cannot read absent"),
        ('type = "wctp"\nurl = "https://127.0.0.1"\nca = "absent"', "routes.r.ca: cannot load"),
    ],
)
def test_a_route_that_cannot_work_is_refused_at_start_without_quoting_a_secret(route, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        courier(route)
    assert "sesame" not in str(refusal.value)
