"""The ward's commands, against the alerts service in its own process."""

import json
import time

import psycopg
import pytest
from kafka import KafkaConsumer, KafkaProducer

from emuwatch.cli.main import main
from emuwatch.errors import InputError
from emuwatch.messages.channels import Sensor
from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import AlarmKind, BedStatus, WardStatus
from emuwatch_services.demo.launcher import LocalWard
from emuwatch_services.runtime.commands import submit
from emuwatch_services.runtime.kafka.observer import Observer
from emuwatch_services.runtime.kafka.topics import Topic
from tests.alarms.tapes import resting
from tests.services.alerts.receivers import HttpReceiver, closed_port
from tests.support.database import alarm
from tests.support.station import beats as steady_beats
from tests.support.station import eventually

pytestmark = pytest.mark.live

CONFIG = """version = 1
routes.pager = {{type = "webhook", url = "{url}/page"}}
watchdogs = {{services = [], heartbeat_url = "{url}/alive", heartbeat_s = 1}}
limits.no_data.after_s = 600
"""


@pytest.fixture(scope="module")
def receiver():
    with HttpReceiver() as server:
        yield server


@pytest.fixture(scope="module")
def ward(tmp_path_factory, receiver):
    with LocalWard(tmp_path_factory.mktemp("ward"), CONFIG.format(url=receiver.url)) as running:
        running.start("alerts")
        yield running


@pytest.fixture
def emuwatch(ward, monkeypatch, capsys):
    for name, value in ward.variables.items():
        monkeypatch.setenv(name, value)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stopped:
            main(list(arguments))
        printed = "".join(capsys.readouterr())
        assert stopped.value.code == code, printed
        return printed

    return run


def pages(receiver):
    return [json.loads(request.body) for request in receiver.requests if request.path == "/page"]


def test_a_stay_from_admission_to_discharge(emuwatch, ward, receiver):
    who = ["--patient", "Ann O'Hara", "--record-number", "MRN-4711"]
    printed = emuwatch("admit", "1", *who, "--limit", "bradycardia.below_bpm=35", "--user", "Kim")
    assert "Admitted to bed 1 with the adult limits, but bradycardia below 35 bpm." in printed
    stream = Stream("1", printed.split()[-1])
    assert "bed 1 is taken" in emuwatch("admit", "1", code=2)
    emuwatch("identify", "1", "--patient", "Anne O'Hara")
    with psycopg.connect(ward.database.url()) as connection:
        query = "SELECT name, record_number FROM patients WHERE admission = %s"
        assert connection.execute(query, [stream.admission]).fetchall() == [
            ("Anne O'Hara", "MRN-4711")
        ]
        query = "SELECT action, detail FROM audit_log WHERE admission = %s"
        assert connection.execute(query, [stream.admission]).fetchall() == [("identify", {})] * 2

    producer = KafkaProducer(bootstrap_servers=ward.settings.kafka)
    for beats in resting().beating(39, 30).silent(8).beating(70, 20).beats(60):
        producer.send(
            Topic.FINDINGS.on(ward.settings), encode(Envelope(beats, stream, time.time()))
        )
    producer.close()
    assert "mspc learns afresh" in emuwatch("recalibrate", "1", "--detector", "mspc")
    assert "holds residual Q to 2.5" in emuwatch("override", "1", "mspc", "q", "2.5")
    assert "35 bpm, lead off not paged." in emuwatch("limits", "1", "lead_off.page=false")
    assert "to bed 2" in emuwatch("transfer", "1", "2", "--same-patient")
    assert "for 3 min" in emuwatch(
        "pause", "2", "--minutes", "3", "--reason", "[wash]", "--user", "Kim"
    )
    with Observer(ward.settings) as seen:
        seen.wait_until(lambda: seen.deliveries)
    (page,) = [page for page in pages(receiver) if page["event"] == "raised"]
    board = emuwatch("status")
    assert "PAUSED for 3 min by Kim ([wash])" in board
    assert board.splitlines()[-1].split()[:4] == [page["alarm_id"], "2", "asystole", "high"]
    assert "Acknowledged asystole at bed 2" in emuwatch("acknowledge", "2")
    assert json.loads(emuwatch("status", "--json"))["alarms"] == []
    assert "no alarm at bed 2" in emuwatch("acknowledge", "2", code=2)
    assert "Discharged" in emuwatch("discharge", "2")

    topics = [topic.on(ward.settings) for topic in (Topic.FINDINGS, Topic.FEATURES)]
    options = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 1000}
    consumer = KafkaConsumer(*topics, bootstrap_servers=ward.settings.kafka, **options)
    records = list(consumer)
    consumer.close()
    assert sum(record.topic == topics[1] for record in records) == 3
    assert not any(b"Hara" in record.value or b"MRN-" in record.value for record in records)


def test_admitting_works_with_a_warning_while_the_database_is_down(emuwatch, monkeypatch):
    with closed_port() as holder:
        url = f"postgresql://nobody@127.0.0.1:{holder.getsockname()[1]}/emuwatch"
        monkeypatch.setenv("EMUWATCH_DATABASE_URL", url)
        printed = emuwatch("admit", "3", "--patient", "Bo", "--preset", "child")
    assert "Admitted to bed 3 with the child limits." in printed
    assert "warning: the patient is monitored, but their name was not stored" in printed


def test_sensitivity_standby_and_a_marked_seizure(emuwatch):
    assert "seizure sensitivity high" in emuwatch("admit", "5", "--sensitivity", "high")
    assert "child limits, but seizure sensitivity high" in emuwatch(
        "limits", "5", "--preset", "child"
    )
    assert "Held back: bradycardia, seizure," in emuwatch("pause", "5")
    assert "NOT watched" in emuwatch("standby", "5", "--reason", "MRI", "--user", "Kim")
    assert "pages as prolonged after 5 min" in emuwatch("mark-seizure", "5")
    board = " ".join(emuwatch("status").split())
    assert "SEIZURE marked 0 min ago" in board
    assert "STANDBY, NOT WATCHED, for 60 min by Kim (MRI)" in board
    assert "WARNING: The patient had an open seizure alarm" in emuwatch("discharge", "5")


@pytest.mark.parametrize("flags", [[], ["--same-patient"], ["--other-patient"]], ids=str)
def test_admit_warns_unless_it_is_told_who_is_connected(emuwatch, ward, flags):
    bed = "".join(["bed", *flags])
    stream = Stream(bed, f"unadmitted-{bed}", epoch=time.time() - 30)
    producer = KafkaProducer(bootstrap_servers=ward.settings.kafka)
    record = encode(Envelope(steady_beats(0, 30), stream, time.time()))
    producer.send(Topic.FINDINGS.on(ward.settings), record)
    producer.close()
    eventually(lambda: "NOT ADMITTED, connected for 1 min" in " ".join(emuwatch("status").split()))
    assert ("WARNING: Somebody has been connected" in emuwatch("admit", bed, *flags)) == (not flags)
    eventually(lambda: "NOT ADMITTED" not in emuwatch("status"))


def test_status_and_acknowledge_know_an_empty_bed_and_a_move(emuwatch, monkeypatch):
    moving = {"admission": "ann", "admitted": True, "moving_from": "1", "moving_to": "2"}
    beds = [BedStatus(bed=bed, **moving) for bed in "12"]
    beds.append(BedStatus(bed="3", admission="unadmitted-3", admitted=False, empty=True))
    status = WardStatus(at=0, beds=beds, alarms=[alarm("at-the-old-bed", bed="1")])

    def answer(_settings, command):
        return Reply("c", "kim", "acknowledge", 0, True, command.alarm_id) if command else status

    monkeypatch.setattr("emuwatch.cli.entry_points.operation", lambda _name: answer)
    board = " ".join(emuwatch("status").split())
    assert board.count("admitted, moving from 1 to 2") == 2
    assert "3 adult empty" in board
    assert emuwatch("acknowledge", "2") == "at-the-old-bed\n"


def test_acknowledge_calls_no_bed_clear_while_alarms_are_left_out(emuwatch, monkeypatch):
    beds = [BedStatus(bed="1", admission="ann", admitted=True)]
    status = WardStatus(at=0, beds=beds, alarms=[], alarms_left_out=7)
    monkeypatch.setattr("emuwatch.cli.entry_points.operation", lambda _name: lambda *_: status)
    assert "may have one of the 7 open alarms" in emuwatch("acknowledge", "1", code=2)


def test_status_says_how_each_sensor_stands_and_calls_no_press_ended(emuwatch, monkeypatch):
    sensors = {"spo2": Sensor.OFF, "belt": Sensor.GOOD}
    beds = [BedStatus(bed="1", admission="ann", admitted=True, sensors=sensors)]
    press = alarm("a", bed="1", kind=AlarmKind.BUTTON, ended_s=5.0)
    status = WardStatus(at=0, beds=beds, alarms=[press])
    monkeypatch.setattr("emuwatch.cli.entry_points.operation", lambda _name: lambda *_: status)
    board = " ".join(emuwatch("status").split())
    assert "admitted, belt on, oximeter OFF" in board
    assert ("a 1 button" in board, "ended" in board) == (True, False)


def test_a_test_page_says_whether_it_arrived(emuwatch, receiver):
    assert emuwatch("test-page") == "ward by pager: delivered\n"
    assert pages(receiver)[-1]["text"].startswith("TEST PAGE.")
    receiver.status = 503
    try:
        assert "ward by pager: FAILED, HTTP 503" in emuwatch("test-page", "ward", code=2)
    finally:
        receiver.status = 200


def test_the_outside_heartbeat_is_called(ward, receiver):
    ward.services["alerts"].wait_until(
        lambda: sum(r.path == "/alive" for r in receiver.requests) >= 2
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["admit", "4", "--limit", "35"], "write one like bradycardia.below_bpm=35"),
        (["admit", "4", "--limit", "bradycardia.below_bpm=low"], "should be a valid number"),
        (["admit", "4", "--limit", "asystole.enabled=false"], "cannot be switched off"),
        (["admit", "\udcff"], "not valid UTF-8"),
        (["override", "4", "mspc", "q", "high"], "write a number, or `learnt`"),
        (["identify", "4", "--patient", "Cy"], "nobody is admitted to bed 4"),
    ],
)
def test_a_mistake_exits_2_with_the_cause(emuwatch, arguments, cause):
    assert cause in emuwatch(*arguments, code=2)


def test_a_mark_is_withdrawn_once(emuwatch):
    emuwatch("admit", "W1")
    emuwatch("mark-seizure", "W1")
    emuwatch("mark-seizure", "W1", "--ended")
    assert "The postictal watch is over" in emuwatch("withdraw-mark", "W1")
    assert "no seizure is marked" in emuwatch("withdraw-mark", "W1", code=2)
    assert "No oximeter is expected" in emuwatch("remove-sensor", "W1", "spo2")
    assert "choose from belt, spo2" in emuwatch("remove-sensor", "W1", "probe", code=2)
    emuwatch("discharge", "W1")


def test_a_name_outlives_a_late_reply_but_not_a_refusal(emuwatch, ward, monkeypatch):
    def too_late(settings, command):
        submit(settings, command)
        raise InputError("the alerts service did not answer in 20 s")

    emuwatch("admit", "W2", "--patient", "Refused", "--preset", "none", code=2)
    with monkeypatch.context() as patched:
        patched.setattr("emuwatch.cli.entry_points.operation", lambda _: too_late)
        assert "the name is kept" in emuwatch("admit", "W2", "--patient", "Late", code=2)
    (bed,) = [bed for bed in json.loads(emuwatch("status", "--json"))["beds"] if bed["bed"] == "W2"]
    with psycopg.connect(ward.database.url()) as connection:
        query = "SELECT admission, name FROM patients WHERE name IN ('Refused', 'Late')"
        assert connection.execute(query).fetchall() == [(bed["admission"], "Late")]
    emuwatch("discharge", "W2")
