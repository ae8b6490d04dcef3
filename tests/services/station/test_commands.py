import signal
import time
from contextlib import closing

import psutil
import pytest
from kafka import KafkaProducer

from emuwatch.config.presets import PRESETS
from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.stream import Stream
from emuwatch_services.runtime.kafka.clients import connection
from emuwatch_services.runtime.kafka.topics import Topic
from tests.support.station import PASSWORD, beats, eventually, open_alarm, sign_in, ward_view

pytestmark = pytest.mark.live


def bed(client, name):
    return next((each for each in ward_view(client)["beds"] if each["bed"] == name), {})


def test_a_patient_is_admitted_paused_moved_and_discharged(desk):
    nurse = desk.with_token("nurse")
    limits = {"bradycardia": {"below_bpm": 35.5, "beats": 6, "page": True}}
    given = {"bed": "C/1", "name": "Ada Sample", "preset": "child", "limits": limits}
    admission = nurse.post("/api/v1/ward/admit", json=given).json()["admission"]
    eventually(lambda: bed(nurse, "C/1").get("name") == "Ada Sample")
    assert bed(nurse, "C/1")["state"] == "no_data"
    nurse.post("/api/v1/ward/pause", json={"bed": "C/1", "duration_s": 120, "reason": "washing"})
    assert 60 < eventually(lambda: bed(nurse, "C/1")["paused_left_s"]) <= 120
    faster = {"tachycardia": {"above_bpm": 170}}
    nurse.post("/api/v1/ward/limits", json={"bed": "C/1", "limits": faster})
    eventually(lambda: "above_bpm=170" in bed(nurse, "C/1")["own_limits"])
    assert "below_bpm=35.5" in bed(nurse, "C/1")["own_limits"]
    nurse.post("/api/v1/ward/transfer", json={"bed": "C/1", "to_bed": "C2"})
    eventually(lambda: bed(nurse, "C2").get("name") == "Ada Sample")
    nurse.post("/api/v1/ward/discharge", json={"bed": "C2", "admission": admission})
    eventually(lambda: bed(nurse, "C2").get("admission") is None)

    eventually(lambda: desk.audit(admission=admission, action="discharge"))
    entries = desk.audit(admission=admission)
    changes = [entry.action for entry in reversed(entries) if entry.action != "view_ward"]
    assert changes == ["admit", "identify", "pause", "set_limits", "transfer", "discharge"]
    assert "Ada" not in repr(entries) + desk.ward.services["station"].log.read_text()


def test_admit_warns_unless_it_is_told_who_is_connected(desk):
    nurse, settings = desk.with_token("nurse"), desk.ward.settings
    for name, said in (("U1", {}), ("U2", {"same_patient": True})):
        stream = Stream(name, f"unadmitted-{name}", epoch=time.time() - 30)
        with closing(KafkaProducer(**connection(settings), enable_idempotence=False)) as producer:
            record = encode(Envelope(beats(0, 30), stream, time.time()))
            producer.send(Topic.FINDINGS.on(settings), record, partition=0).get(30)
        eventually(lambda name=name: bed(nurse, name).get("connected_at"))
        done = nurse.post("/api/v1/ward/admit", json={"bed": name, **said}).json()
        assert len(done["warnings"]) == (not said)
        nurse.post("/api/v1/ward/discharge", json={"bed": name}).raise_for_status()


def test_standby_a_preset_and_a_default_reach_the_ward(desk):
    nurse = desk.with_token("nurse")
    own = {"bradycardia": {"below_bpm": 35}, "seizure": {"sensitivity": "high"}}
    nurse.post("/api/v1/ward/admit", json={"bed": "H1", "limits": own})
    change = {"bed": "H1", "preset": "child", "limits": {"bradycardia": {"below_bpm": None}}}
    nurse.post("/api/v1/ward/limits", json=change).raise_for_status()
    away = {"bed": "H1", "duration_s": 3600, "reason": "MRI"}
    nurse.post("/api/v1/ward/standby", json=away).raise_for_status()
    eventually(lambda: bed(nurse, "H1").get("state") == "standby")
    shown = bed(nurse, "H1")
    assert (shown["preset"], shown["sensitivity"]) == ("child", "high")
    assert shown["rate_limits_bpm"][0] == PRESETS["child"].bradycardia.below_bpm
    assert shown["standby_reason"] == "MRI"
    eventually(lambda: desk.audit(admission=shown["admission"], action="standby"))


def test_a_second_patient_with_a_record_number_is_admitted_with_a_warning(desk):
    nurse = desk.with_token("nurse")
    first = nurse.post("/api/v1/ward/admit", json={"bed": "J1", "record_number": "77-1"})
    eventually(lambda: bed(nurse, "J1").get("record_number"))
    second = nurse.post("/api/v1/ward/admit", json={"bed": "J2", "record_number": "771"})
    assert first.json()["warning"] is None
    assert "bed J1 has the same record number" in second.json()["warning"]


def test_a_form_left_open_does_not_discharge_the_next_patient(desk):
    nurse = desk.with_token("nurse")
    nurse.post("/api/v1/ward/admit", json={"bed": "D1"})
    answer = nurse.post("/api/v1/ward/discharge", json={"bed": "D1", "admission": "earlier"})
    assert answer.status_code == 409
    assert eventually(lambda: bed(nurse, "D1"))["admitted"]


def test_a_refused_command_says_why(desk):
    given = {"bed": "E1", "limits": {"asystole": {"enabled": False}}}
    answer = desk.with_token("nurse").post("/api/v1/ward/admit", json=given)
    assert answer.status_code == 409
    assert "asystole cannot be switched off" in answer.json()["detail"]


def test_a_test_page_reaches_the_pager(desk):
    answer = desk.with_token("nurse").post("/api/v1/ward/test-page", json={})
    assert answer.json()["detail"] == "ward by pager: delivered"
    assert "TEST PAGE" in repr(desk.pager.pages)


def test_a_click_that_alerts_does_not_answer_is_not_reported_as_done(desk):
    nurse, alerts = desk.with_token("nurse"), psutil.Process(desk.ward.services["alerts"].pid)
    eventually(lambda: ward_view(nurse)["stale"] is None)
    alerts.send_signal(signal.SIGSTOP)
    try:
        unanswered = nurse.post("/api/v1/ward/admit", json={"bed": "F1"})
        unsent = nurse.post("/api/v1/ward/admit", json={"bed": "F2"})
        assert ward_view(nurse)["stale"] is not None
    finally:
        alerts.send_signal(signal.SIGCONT)
    assert (unanswered.status_code, unsent.status_code) == (504, 503)
    assert unanswered.json()["detail"].startswith("Not confirmed")
    assert unsent.json()["detail"].startswith("Not done")
    eventually(lambda: bed(nurse, "F1"))
    assert bed(nurse, "F2") == {}


def test_alarms_outlast_the_database_and_a_restart_and_the_audit_catches_up(desk):
    name = desk.user("nurse", PASSWORD)
    nurse, leaver = desk.signed_in(name), desk.signed_in(name)
    left_behind = desk.client(cookies=dict(leaver.cookies))
    station = desk.ward.services["station"]
    desk.ward.database.stop()
    try:
        eventually(lambda: not ward_view(nurse)["database"])
        alarm = desk.raise_asystole(nurse, "G1")
        given = {"alarm_id": alarm["alarm_id"]}
        assert nurse.post("/api/v1/ward/acknowledge", json=given).status_code == 200
        admitted = nurse.post("/api/v1/ward/admit", json={"bed": "G2", "name": "Ada Sample"})
        assert "name was not stored" in admitted.json()["warning"]
        nurse.post("/api/v1/ward/seizure", json={"bed": "G2"}).raise_for_status()
        assert eventually(lambda: bed(nurse, "G2").get("postictal_left_s")) > 800
        assert bed(nurse, "G2")["seizure_for_s"] is not None
        nurse.post("/api/v1/ward/assign", json={"beds": {"G2": "ward"}}).raise_for_status()
        assert eventually(lambda: bed(nurse, "G2")["cover"]["assigned"]) == "ward"
        for refused in (nurse.get("/api/v1/alarms"), sign_in(desk.client(), name)):
            assert refused.status_code == 503
            assert "database" in refused.json()["detail"]
        leaver.post("/screen/sign-out")

        station.kill()
        station.start()
        station.wait_ready()
        assert nurse.get("/screen/session").json()["username"] == name
        assert eventually(lambda: open_alarm(nurse, "G1"))["acknowledged_by"] == name
        assert left_behind.get("/api/v1/me").status_code == 401
    finally:
        desk.ward.database.start()
    eventually(lambda: ward_view(nurse)["database"])
    (entry,) = desk.audit(username=name, action="acknowledge")
    assert (entry.bed, entry.detail["alarm_id"]) == ("G1", alarm["alarm_id"])
    (entry,) = desk.audit(username=name, action="assign")
    assert entry.detail["beds"] == {"G2": "ward"}
    assert left_behind.get("/api/v1/me").status_code == 401
