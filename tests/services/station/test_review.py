import csv
import io

import edfio
import numpy as np
import pytest

from emuwatch.messages.channels import Breath, ChannelRun, Marker, Reading, Sensor
from emuwatch.messages.commands import LabelEvent
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import Origin, Stream
from emuwatch.store.database import open_engine
from emuwatch_services.runtime.kafka.observer import Observer
from emuwatch_services.runtime.kafka.topics import Topic
from tests.support.database import EPOCH, store, wave
from tests.support.station import eventually

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def clinician(desk):
    return desk.with_token("clinician")


def test_alarms_are_found_by_patient_bed_time_and_kind(clinician, at):
    def found(**wanted):
        return [each["alarm_id"] for each in clinician.get("/api/v1/alarms", params=wanted).json()]

    everything = {"patient": "zoe", "bed": "A1", "start": at(95), "end": at(96), "kind": "seizure"}
    assert found(**everything) == ["seizure-1"]
    misses = [{"patient": "' OR 1=1 --"}, {"bed": "%"}, {"kind": "asystole"}]
    for miss in (*misses, {"start": at(0), "end": at(60)}):
        assert found(**everything | miss) == []


def test_the_signal_around_an_alarm_is_what_was_stored(clinician, at):
    span = {"start": at(98), "end": at(102)}
    ecg = clinician.get("/api/v1/admissions/first/ecg", params=span).json()
    (stretch,) = ecg["stretches"]
    assert stretch["start"] == pytest.approx(EPOCH + 98, abs=1e-3)
    np.testing.assert_allclose(stretch["ecg_mv"], wave(98, 1024), atol=0.002)
    assert [at_s - EPOCH for at_s, _ in ecg["beats"]] == [98.125, 99.125, 100.125, 101.125]
    trends = clinician.get("/api/v1/admissions/first/trends", params=span).json()
    assert trends["feature"]["mean"] == [60.0] * 4
    assert trends["scores"][0]["high"] == [None, None, 41.0, None]
    assert trends["readings"] == {}


def test_the_channels_are_what_was_stored_with_their_gaps_and_a_view_is_audited(desk, at):
    belt = np.cos(np.arange(500) / 25 * np.pi / 2)
    runs = [ChannelRun.of("belt", 25, belt), ChannelRun.of("belt", 25, belt / 20, 30)]
    read = [Reading("spo2", 18, 19, Sensor.GOOD, 96.0), Reading("spo2", 19, 20, Sensor.OFF)]
    found = Beats(0.0, [], [Breath(8, 9), *read], [Marker(31, 31, "button")])
    engine = open_engine(desk.ward.database.url())
    stream = Stream("A2", "sensed", Origin.LIVE, EPOCH)
    store(engine, EcgChunk.of(0, 256, [], channels=runs), found, stream=stream)
    engine.dispose()
    viewer, path = desk.with_token("viewer"), "/api/v1/admissions/sensed"

    def get(what, start_s, end_s, **more):
        return viewer.get(f"{path}/{what}", params={"start": at(start_s), "end": at(end_s), **more})

    stored = get("channels", 16, 36).json()
    before, after = stored["channels"]["belt"]["stretches"]
    assert [each["start"] - EPOCH for each in (before, after)] == [16, 30]
    np.testing.assert_allclose(before["values"], belt[400:], atol=1e-3)
    readings = [[EPOCH + 18, "good", 96], [EPOCH + 19, "off", None]]
    assert stored["channels"]["spo2"]["readings"] == readings
    assert (stored["breaths"], stored["markers"]) == ([], [[EPOCH + 31, "button"]])
    thinned = get("channels", 30, 50, points=100).json()
    assert len(thinned["channels"]["belt"]["stretches"][0]["values"]) == 100
    assert thinned["breath_depth"] == pytest.approx(2, rel=0.01)
    assert get("trends", 17, 20).json()["readings"]["spo2"]["low"] == [None, 96, None]
    assert get("channels", 0, 3601).status_code == 422
    assert eventually(lambda: desk.audit(action="view_channels"))


def test_labels_are_stored_and_passed_to_the_calibration(desk, clinician, at):
    clinician.post("/api/v1/alarms/seizure-1/label", json={"verdict": "false", "note": "a cough"})
    missed = {"onset_at": at(20), "offset_at": at(50)}
    added = clinician.post("/api/v1/admissions/first/seizures", json=missed).json()
    standing = clinician.get("/api/v1/admissions/first").json()["labels"]
    assert [(each["verdict"], each["note"]) for each in standing] == [
        ("true", ""),
        ("false", "a cough"),
    ]
    clinician.delete(f"/api/v1/labels/{added['label']['event_id']}")
    assert len(clinician.get("/api/v1/admissions/first").json()["labels"]) == 1

    heard = []

    def listen():
        sent = [each.payload for each in observer.poll() if isinstance(each.payload, LabelEvent)]
        mine = [each for each in sent if each.user == added["label"]["labelled_by"]]
        heard.extend((each.verdict, each.onset_at - EPOCH) for each in mine)
        return len(heard) == 3

    with Observer(desk.ward.settings, also=[Topic.FINDINGS]) as observer:
        eventually(listen)
    assert heard == [("false", 90), ("true", 20), ("artefact", 20)]


def test_a_seizure_is_timed_and_rejected_and_each_step_is_audited(desk, at):
    doctor, stay = desk.with_token("clinician"), "/api/v1/admissions/first"

    def seizures():
        found = doctor.get(stay).json()["seizures"]
        return [(each["seizure_id"], each["duration_s"]) for each in found if not each["detected"]]

    doctor.post(f"{stay}/seizures", json={"onset_at": at(2)})
    ((added, unknown),) = seizures()
    assert unknown is None
    path = f"/api/v1/seizures/{added}"
    backwards = doctor.put(path, json={"onset_at": at(9), "end_at": at(3)})
    assert "before the start" in backwards.json()["detail"]
    doctor.put(path, json={"onset_at": at(3), "end_at": at(9)})
    assert seizures() == [(added, 6)]
    doctor.delete(path)
    assert seizures() == []
    doctor.get(f"{stay}/strip", params={"start": at(0), "end": at(7)})
    wanted = {"username": doctor.get("/api/v1/me").json()["username"], "admission": "first"}
    for action in ("print_strip", "confirm_seizure", "reject_seizure"):
        assert len(eventually(lambda action=action: desk.audit(action=action, **wanted))) == 1


def test_downloads_keep_typed_text_as_text_and_are_audited(desk, clinician):
    table = clinician.get("/api/v1/alarms.csv", params={"bed": "A1"})
    (row,) = csv.DictReader(io.StringIO(table.content.decode("utf-8-sig")))
    assert row["name"] == "'=Zoë <b>O'Test</b>"
    report = clinician.get("/api/v1/admissions/first/report")
    assert report.headers["content-disposition"].startswith("attachment")
    assert "&lt;b&gt;" in report.text
    edf = clinician.get("/api/v1/admissions/first/export", params={"format": "edf"}).content
    assert edfio.read_edf(edf).duration == 120
    assert b"00421" not in edf[:256]

    wanted = {"username": clinician.get("/api/v1/me").json()["username"], "admission": "first"}
    eventually(lambda: len(desk.audit(action="export", **wanted)) == 3)
    exports = desk.audit(action="export", **wanted)
    assert [entry.detail["format"] for entry in exports] == ["edf", "report", "alarms"]


def test_looking_at_a_patient_is_audited_but_not_what_was_typed(desk):
    viewer = desk.with_token("viewer")
    name = viewer.get("/api/v1/me").json()["username"]
    for _ in range(2):
        viewer.get("/api/v1/admissions", params={"patient": "zoe"})
        viewer.get("/api/v1/alarms/seizure-1")
    wanted = {"username": name, "admission": "first"}
    entries = desk.with_token("admin").get("/api/v1/audit", params=wanted)
    assert [entry["action"] for entry in entries.json()] == ["view_alarm", "search_admissions"]
    assert "zoe" not in entries.text


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("alarms?start=2020-01-01T00:00:00", 422, "start: Input should have timezone"),
        ("alarms?start=0001-01-01T00:00:00%2B05:00", 422, "year"),
        ("alarms?start=2021-01-01T00:00:00Z&end=2020-01-01T00:00:00Z", 422, "before the start"),
        ("alarms?kind=fit", 422, "asystole"),
        ("alarms?patient=%00", 422, "NUL"),
        ("alarms/none", 404, "No alarm"),
        ("admissions/no/ne/report", 404, "No admission"),
        ("admissions/first/export?format=pdf", 422, "choose from edf"),
        ("admissions/first/ecg?start=2020-01-01T00:00Z&end=2020-01-02T00:00Z", 422, "five minutes"),
        ("admissions/first/overview?start=2020-01-01T00:00Z&end=2020-01-02T00:00Z", 422, "an hour"),
    ],
)
def test_a_bad_request_is_told_the_cause(clinician, path, status, cause):
    answer = clinician.get(f"/api/v1/{path}")
    assert answer.status_code == status
    assert cause in answer.json()["detail"]
