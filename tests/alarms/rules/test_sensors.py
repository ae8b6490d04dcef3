"""A belt or an oximeter that is lost, wrongly wired, or taken off on purpose."""

import pytest

from emuwatch.messages.channels import Reading, Sensor
from emuwatch.messages.commands import Pause, RemoveSensor
from emuwatch.messages.signal import Beats
from tests.alarms.test_timelines import attended
from tests.alarms.wired_up import Wired


@pytest.mark.parametrize(("sensor", "name"), [("belt", "belt"), ("probe", "oximeter")])
def test_one_that_comes_off_is_only_that_and_pages_after_5_minutes(sensor, name):
    ward = Wired().show(305, **{sensor: Sensor.OFF})
    assert (ward.kinds(), ward.times("sensor_off")) == (["sensor_off"], [300])
    assert ward.pages[0].alarm.priority == "low"
    assert f"from the {name}: put it back on." in ward.words("sensor_off")
    assert ward.show(12, **{sensor: Sensor.GOOD}).open() == []


@pytest.mark.long
def test_it_reminds_every_half_hour():
    assert Wired().show(2110, belt=Sensor.OFF).times("sensor_off") == [300, 2105]


def test_one_whose_data_just_stop_is_off():
    ward = Wired().show(320, probe=None)
    assert ward.times("sensor_off") == [310]
    assert ward.sensors() == {"belt": "good", "spo2": "off"}


def test_when_everything_stops_that_is_no_data_and_no_sensor_is_shown_as_good():
    ward = Wired()
    ward.bed.sending = False
    assert (ward.run(60).kinds(), ward.sensors()) == (["no_data"], {"belt": "off", "spo2": "off"})
    ward.bed.sending = True
    assert (ward.run(30).kinds(), ward.open()) == (["no_data"], [])


def test_one_that_can_never_be_believed_is_lost_too():
    assert Wired().show(305, belt=Sensor.UNSURE).times("sensor_off") == [301]


def test_brief_losses_add_up():
    ward = Wired()
    for _ in range(6):
        ward.show(100, probe=Sensor.OFF).show(15, probe=Sensor.GOOD)
    assert (len(ward.times("sensor_off")), ward.alarm("sensor_off").count) == (1, 6)


def test_under_watch_a_loose_belt_pages_at_once_and_says_that_it_could_be_either():
    ward = Wired().watch().show(10, belt=Sensor.OFF)
    assert (ward.times("sensor_off"), ward.pages[0].alarm.priority) == ([5], "medium")
    assert "either a loose sensor or breathing that has stopped" in ward.words("sensor_off")


def test_one_that_was_acknowledged_before_a_seizure_pages_again_after_it():
    ward = Wired().show(400, belt=Sensor.OFF).watch().run(5)
    assert ward.times("sensor_off") == [300, 401]


def test_a_second_sensor_that_is_lost_has_a_page_of_its_own():
    ward = Wired().show(320, belt=Sensor.OFF).show(310, probe=Sensor.OFF)
    assert ward.times("sensor_off") == [300, 625]
    assert "the belt or the oximeter" in ward.words("sensor_off")


def test_a_pause_holds_it_even_under_watch():
    ward = Wired().watch()
    ward.ask(Pause, bed="7", duration_s=60)
    assert ward.show(70, belt=Sensor.OFF).times("sensor_off") == [60]


def test_a_convulsion_explains_a_shaken_belt_but_not_one_that_is_off():
    for belt, paged in (Sensor.UNSURE, False), (Sensor.OFF, True):
        ward = Wired().show(0, belt=belt).convulse("7", 150)
        assert ward.alarm("sensor_off").paged is paged


@pytest.mark.parametrize("state", [None, Sensor.OFF, Sensor.UNSURE])
def test_one_that_has_never_worked_raises_nothing_and_is_not_said_to_be_watched(state):
    shift = attended()
    shift.beds["7"].beside.belt = shift.beds["7"].beside.probe = state
    shift.seize("7")
    assert {alarm.kind for alarm in shift.run(150).alarms()} == {"seizure"}
    assert (shift.status().beds[0].sensors, shift.alarm("seizure").readings) == ({}, {})


def test_values_that_cannot_be_a_saturation_are_a_system_alarm_until_they_can():
    shift = attended()
    shift.beds["7"].beside.probe = Sensor.IMPLAUSIBLE
    assert shift.run(5).paged() == [("7", "system")]
    assert "cannot be a saturation, so that is NOT watched" in shift.alarm("system").reason
    shift.beds["7"].beside.probe = Sensor.GOOD
    assert shift.run(2).open() == []


def test_a_channel_of_a_later_release_is_passed_over():
    ward = Wired()
    ward.give(Beats(ward.now, [], [Reading("etco2", 0, ward.now, Sensor.OFF)]), ward.bed.stream)
    assert (ward.run(30).kinds(), set(ward.sensors())) == ([], {"belt", "spo2"})


def test_one_that_was_taken_off_on_purpose_is_not_expected_until_it_works_again():
    ward = Wired().fall(86, 20).show(20, probe=Sensor.OFF, belt=Sensor.OFF)
    reply = ward.ask(RemoveSensor, bed="7", channel="spo2")
    assert ("Saturation is NOT watched" in reply.detail, reply.warnings) == (True, ())
    assert (ward.open(), ward.sensors()) == ([("7", "sensor_off")], {"belt": "off"})
    assert "oximeter" not in ward.alarm("sensor_off").reason
    ward.ask(RemoveSensor, bed="7", channel="belt")
    ward.restart()
    assert (ward.run(320).open(), ward.pages, ward.sensors()) == ([], [], {})
    assert not ward.ask(RemoveSensor, bed="7", channel="belt").changed
    assert ward.show(15, belt=Sensor.GOOD).stop_breathing(65).paged() == [("7", "apnoea")]


def test_removing_a_belt_that_shows_an_apnoea_warns():
    ward = Wired().watch().show(30, breath_every_s=0)
    still_on, watched = ward.ask(RemoveSensor, bed="7", channel="belt").warnings
    assert ("still on" in still_on, "postictal" in watched, ward.run(30).open()) == (True, True, [])


def test_removing_what_is_no_sensor_is_refused():
    reply = Wired().ask(RemoveSensor, bed="7", channel="button")
    assert (reply.accepted, "choose from belt, spo2" in reply.detail) == (False, True)
