"""Sensors and markers through moves, holds, restarts and outages."""

import pytest

from emuwatch.messages.channels import Breath, Marker, Reading, Sensor
from emuwatch.messages.commands import Admit, Discharge, RemoveSensor, Standby, Transfer
from emuwatch.messages.signal import Quality
from emuwatch.messages.ward import Delivery
from tests.alarms.shift import PAGER, Beside
from tests.alarms.streams.test_backlog import Outage
from tests.alarms.streams.test_leads import idle
from tests.alarms.tapes import Tape
from tests.alarms.wired_up import Wired


def move(ward, *, with_sensors=True):
    """To bed 8, which takes 15 s."""
    old, _ = ward.bed, idle(ward, "8")
    assert ward.ask(Transfer, bed="7", to_bed="8").accepted
    ward.loosen_lead("7")
    new = ward.bed = ward.beds["8"]
    new.beside = old.beside if with_sensors else Beside()
    old.beside, new.bpm, new.quality = Beside(Sensor.OFF, probe=Sensor.OFF), 70, Quality.GOOD
    ward.run(14)
    old.sending = False
    return ward


def unhook(ward):
    ward.loosen_lead("7")
    return ward.show(0, belt=Sensor.OFF, probe=Sensor.OFF)


def test_a_move_with_both_sensors_pages_nobody():
    ward = move(Wired()).run(330)
    assert (ward.pages, ward.open(), ward.sensors("7")) == ([], [], {})
    assert ward.sensors("8") == {"belt": "good", "spo2": "good"}


def test_sensors_that_do_not_come_along_are_missed_in_the_new_bed():
    ward = move(Wired(), with_sensors=False).run(320)
    assert ward.paged() == [("8", "sensor_off")]
    for channel in "belt", "spo2":
        ward.ask(RemoveSensor, bed="8", channel=channel)
    assert ward.run(30).open() == []


@pytest.mark.parametrize(
    ("kind", "shows", "page_s"),
    [("apnoea", {"breath_every_s": 0}, 57), ("desaturation", {"percent": 86}, 120)],
)
def test_an_alarm_moves_with_its_patient_and_keeps_its_time(kind, shows, page_s):
    ward = move(Wired().show(25, **shows)).run(90)
    assert (ward.times(kind), ward.paged()) == ([page_s], [("8", kind)])
    assert (ward.show(15, breath_every_s=4, percent=97).open(), ward.alarm(kind).count) == ([], 1)


def test_the_watch_that_a_detection_began_moves_too():
    ward = move(Wired().tell("eeg_seizure", 60)).run(10).fall(86, 11)
    assert ward.paged() == [("7", "eeg_seizure"), ("8", "desaturation")]


def test_a_discharged_patient_pages_until_the_leads_are_off_and_the_next_inherits_nothing():
    ward = Wired()
    ward.ask(Discharge, bed="7")
    assert ward.run(20).fall(70, 15).paged() == [("7", "desaturation")]
    unhook(ward).run(330)
    ward.bed.bpm, ward.bed.quality = 70, Quality.GOOD
    assert ward.ask(Admit, bed="7", admission="next").accepted
    assert (ward.run(330).open(), ward.sensors(), len(ward.pages)) == ([], {}, 1)
    assert ward.show(5, probe=Sensor.GOOD).fall(75, 11).pages[-1].alarm.admission == "next"


def test_sensors_that_are_taken_off_after_a_discharge_are_not_missed():
    ward = Wired()
    ward.ask(Discharge, bed="7")
    assert ward.show(330, belt=Sensor.OFF, probe=Sensor.OFF).pages == []


@pytest.mark.long
def test_a_bed_that_nobody_is_admitted_to_is_not_empty_while_its_oximeter_reads():
    ward = Wired()
    ward.ask(Discharge, bed="7")
    ward.run(20)
    ward.bed.bpm, ward.bed.quality = 0, Quality.UNUSABLE
    assert not ward.run(910).status().beds[0].empty
    assert ward.stop_breathing(65).times("apnoea")


def test_a_press_in_an_empty_bed_pages():
    ward = Wired()
    ward.ask(Discharge, bed="7")
    assert unhook(ward).run(30).tell("button").paged() == [("7", "button")]


def test_a_standby_holds_lost_sensors_and_those_that_are_not_put_back_page_afterwards():
    ward = Wired()
    ward.ask(Standby, bed="7", duration_s=3600)
    assert unhook(ward).run(400).pages == []
    ward.bed.bpm, ward.bed.quality = 70, Quality.GOOD
    assert ward.show(50, belt=Sensor.GOOD).pages == []
    assert ward.run(30).paged() == [("7", "sensor_off")]
    assert "belt" not in ward.words("sensor_off")


def test_until_the_leads_are_off_a_standby_holds_no_apnoea_and_then_a_belt_on_the_bed_is_none():
    ward = Wired()
    ward.ask(Standby, bed="7", duration_s=3600)
    assert ward.stop_breathing(60).run(20).times("apnoea") == [57]
    ward.loosen_lead("7")
    assert ward.stop_breathing(200).times("apnoea") == [57]


def test_shadow_mode_records_each_page_and_sends_none():
    technical = 'escalation.technical = ["it"]\nescalation.order = ["nurse"]\n'
    people = 'recipients.it.routes = ["pager"]\nrecipients.nurse.routes = ["pager"]\n'
    ward = Wired("shadow = true\n" + technical + people + PAGER)
    ward.tell("button", 61).tell("eeg_seizure", 61).fall(86, 15).stop_breathing(70)
    ward.show(70, probe=Sensor.OFF)
    recorded = {each.alarm_id for each in ward.all(Delivery) if each.shadow}
    assert (ward.pages, len(recorded), len(ward.kinds())) == ([], 5, 5)


def test_a_restart_at_any_moment_changes_no_page():
    def pages(restarts):
        ward = Wired()
        for shows in (
            *({"markers": ["button"]}, {"breath_every_s": 0}, {"percent": 75}),
            *({"markers": ["eeg_seizure"]}, {"belt": Sensor.OFF}, {"probe": None}),
        ):
            ward.show(0, **shows)
            for _ in range(5):
                ward.run(7)
                if restarts:
                    ward.restart()
        return [(page.at, page.alarm.kind, page.alarm.reason) for page in ward.pages]

    assert pages(restarts=True) == pages(restarts=False) != []


def recording(apnoea_s=(0, 0), fall_s=(0, 0), presses_s=()):
    tape = Tape().beating(70, 800)
    for second in range(800):
        if second % 4 == 0 and second not in range(*apnoea_s):
            tape.readings.append(Breath(second + 0.5, second + 1))
        percent = 70.0 if second in range(*fall_s) else 97.0
        for name, value in ("belt", 15.0), ("spo2", percent):
            tape.readings.append(Reading(name, second, second + 1, Sensor.GOOD, value))
    tape.markers = [Marker(at_s, at_s, "button") for at_s in presses_s]
    return tape


@pytest.mark.parametrize(
    ("event", "paged"),
    [
        ({"presses_s": [665]}, ("button", 666, False)),
        ({"fall_s": (655, 680)}, ("desaturation", 666, False)),
        ({"apnoea_s": (620, 700)}, ("apnoea", 678, False)),
    ],
)
def test_after_an_outage_what_is_new_pages_at_once_and_only_once(event, paged):
    outage = Outage(recording(**event)).until(730)
    assert (outage.paged(), len(outage.shift.alarms())) == ([paged], 1)
    assert outage.shift.alarms()[0].ended_s is not None


@pytest.mark.parametrize(
    ("event", "kind"),
    [
        ({"presses_s": [300]}, "button"),
        ({"presses_s": [610]}, "button"),
        ({"fall_s": (300, 330)}, "desaturation"),
        ({"apnoea_s": (300, 390)}, "apnoea"),
    ],
)
def test_what_happened_during_an_outage_pages_late(event, kind):
    pages = Outage(recording(**event)).until(730).paged()
    assert [(each, late) for each, _, late in pages] == [(kind, True)]
