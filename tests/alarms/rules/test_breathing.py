"""Apnoea and desaturation, from the readings to the pager. The last breath is at -2.5 s."""

import msgspec
import pytest

from emuwatch.messages.channels import Sensor
from emuwatch.messages.commands import Pause, SetLimits
from emuwatch.messages.signal import Quality
from tests.alarms.shift import PAGER
from tests.alarms.wired_up import Wired


def test_an_apnoea_is_shown_at_20_s_pages_at_60_and_reminds_every_2_minutes():
    ward = Wired().show(16, breath_every_s=0)
    assert ward.open() == []
    assert (ward.run(1).open(), ward.pages) == ([("7", "apnoea")], [])
    assert ward.run(300).times("apnoea") == [57, 182, 307]
    assert ward.pages[0].alarm.priority == "high"
    assert (ward.pages[0].alarm.reason, ward.pages[0].alarm.readings) == (
        "No breath for 60 s.",
        {"belt": 0, "spo2": 97},
    )
    assert ward.show(12, breath_every_s=4).open() == []


def test_an_apnoea_that_is_over_in_time_pages_nobody():
    ward = Wired().stop_breathing(50).run(60)
    assert (ward.kinds(), ward.open(), ward.pages) == (["apnoea"], [], [])


def test_one_that_was_acknowledged_on_the_screen_still_pages_at_its_time():
    ward = Wired().show(30, breath_every_s=0)
    assert ward.acknowledge("apnoea").accepted
    assert ward.run(40).times("apnoea") == [57]


def test_gasps_neither_hide_an_apnoea_nor_end_it():
    ward = Wired().show(100, breath_every_s=15)
    assert ward.times("apnoea") == [57]
    assert "Only gasps" in ward.words("apnoea")
    assert ward.open() == [("7", "apnoea")]


@pytest.mark.parametrize(
    "begin",
    [
        lambda ward: ward.detect("7", True),
        lambda ward: ward.watch(),
        lambda ward: ward.show(0, markers=["eeg_seizure"]),
    ],
    ids=["seizure", "mark", "eeg"],
)
def test_in_or_after_a_seizure_it_pages_as_soon_as_it_is_shown_even_in_a_pause(begin):
    ward = Wired()
    ward.ask(Pause, bed="7", duration_s=600)
    begin(ward)
    assert ward.stop_breathing(30).times("apnoea") == [17]
    assert "After a seizure." in ward.words("apnoea")


def test_a_seizure_that_begins_during_an_apnoea_ends_its_wait():
    ward = Wired().show(30, breath_every_s=0)
    ward.detect("7", True)
    assert ward.run(2).times("apnoea") == [30]


def test_a_pause_holds_both_until_it_ends():
    ward = Wired()
    ward.ask(Pause, bed="7", duration_s=100)
    ward.show(105, breath_every_s=0, percent=70)
    assert (ward.times("apnoea"), ward.times("desaturation")) == ([100], [])
    assert ward.run(60).times("desaturation") == [160]


@pytest.mark.parametrize(("bpm", "percent"), [(30, 97), (70, 88)])
def test_with_a_bradycardia_or_a_desaturation_it_pages_at_once(bpm, percent):
    ward = Wired()
    ward.bed.bpm = bpm
    assert ward.show(30, breath_every_s=0, percent=percent).times("apnoea") == [17]


def test_in_an_asystole_it_follows_the_graver_page():
    ward = Wired()
    ward.bed.bpm = 0
    ward.show(70, breath_every_s=0)
    assert (ward.times("asystole"), ward.times("apnoea")) == ([4], [64])


def no_detectors(ward):
    ward.bed.analysed = False
    ward.workers |= {"features": [], "predictor": []}


def no_ecg(ward):
    ward.bed.has_ecg = False


def leads_off(ward):
    ward.loosen_lead("7")


def missing_samples(ward):
    ward.bed.bpm, ward.bed.quality = 0, Quality.MISSING


@pytest.mark.parametrize("fault", [no_detectors, no_ecg, leads_off, missing_samples])
def test_all_five_page_on_time_without_the_detectors_or_the_ecg(fault):
    ward = Wired()
    fault(ward)
    ward.run(100 - round(ward.now - ward.zero_at))
    ward.tell("button", 70).fall(75, 20).run(50).stop_breathing(70).run(60)
    ward.tell("eeg_seizure", 70).show(10, probe=Sensor.OFF)
    kinds = "button", "desaturation", "apnoea", "eeg_seizure", "sensor_off"
    assert [ward.times(kind) for kind in kinds] == [[101], [180], [297], [371], [445]]
    lost = {no_detectors: "system", leads_off: "lead_off"}.get(fault, "no_data")
    assert ward.times(lost)[0] < 100


def test_a_page_gives_no_heart_rate_from_an_ecg_that_has_stopped_coming():
    ward = Wired()
    no_ecg(ward)
    assert ward.fall(75, 12).alarm("desaturation").heart_rate_bpm is None


def test_a_belt_that_is_lost_during_an_apnoea_does_not_end_it():
    ward = Wired().show(30, breath_every_s=0).show(40, belt=Sensor.OFF)
    assert ward.times("apnoea") == [57]
    assert "could be either an apnoea or a loose belt" in ward.words("apnoea")


def test_the_count_starts_as_a_convulsions_shaking_ends():
    ward = Wired().show(0, belt=Sensor.UNSURE, breath_every_s=0)
    ward.convulse("7", 70).show(30, belt=Sensor.GOOD)
    assert (ward.times("apnoea"), "sensor_off" in ward.kinds()) == ([90], False)


def test_a_fall_is_shown_after_10_s_and_pages_after_2_minutes_and_then_every_15():
    assert Wired().fall(86, 9).run(5).kinds() == []
    assert Wired().fall(90, 30).kinds() == []
    ward = Wired().fall(86, 30).run(5)
    assert (ward.kinds(), ward.open(), ward.pages) == (["desaturation"], [], [])
    assert Wired().fall(86, 1030).times("desaturation") == [120, 1025]


def test_a_fall_under_80_pages_once_it_has_been_there_for_10_s():
    assert Wired().fall(86, 20).fall(79, 9).fall(86, 20).pages == []
    ward = Wired().fall(86, 20).fall(79, 12)
    assert ward.times("desaturation") == [30]
    assert "Saturation down to 79%." in ward.words("desaturation")


def test_under_watch_every_fall_pages_as_soon_as_it_is_shown():
    ward = Wired().watch().fall(86, 30).run(60).fall(86, 30)
    assert ward.times("desaturation") == [10, 100]


def sleep_apnoea(times):
    ward = Wired()
    for _ in range(times):
        ward.fall(78, 20).run(40)
    return ward


def test_sleep_apnoea_is_one_alarm_with_a_count_and_one_page():
    ward = sleep_apnoea(20)
    assert (ward.alarm("desaturation").count, ward.times("desaturation")) == (20, [10])


def test_it_pages_again_for_a_fall_that_is_clearly_deeper_or_longer_or_under_watch():
    assert sleep_apnoea(2).fall(75, 20).times("desaturation") == [10]
    assert sleep_apnoea(2).fall(70, 20).times("desaturation") == [10, 130]
    assert sleep_apnoea(2).fall(85, 130).times("desaturation") == [10, 240]
    assert sleep_apnoea(2).fall(77, 70).times("desaturation") == [10, 180]
    assert sleep_apnoea(2).fall(85, 70).times("desaturation") == [10]
    assert sleep_apnoea(2).watch().fall(88, 20).times("desaturation") == [10, 130]


def test_a_probe_that_is_lost_during_a_fall_does_not_end_it():
    ward = Wired().fall(86, 20).show(110, probe=Sensor.OFF)
    assert ward.times("desaturation") == [120]
    assert "could be either the patient or the probe" in ward.words("desaturation")


def test_the_time_that_the_probe_was_off_does_not_excuse_a_later_fall_as_long():
    ward = Wired().fall(86, 20).show(200, probe=Sensor.OFF).show(30, probe=Sensor.GOOD)
    assert ward.fall(86, 130).times("desaturation") == [120, 370]


@pytest.mark.parametrize(
    ("preset", "bpm", "apnoea_s"),
    [("infant", 130, 20), ("toddler", 110, 30), ("child", 90, 45), ("adolescent", 70, 60)],
)
def test_the_smaller_the_child_the_sooner_breathing_pages(preset, bpm, apnoea_s):
    ward = Wired(preset=preset, limits={"bradycardia": {"below_bpm": 40}})
    ward.bed.bpm = bpm
    ward.stop_breathing(60).run(60).fall(86, 125)
    assert ward.times("apnoea") == [apnoea_s - 3]
    assert ward.times("desaturation") == [120 + 2 * apnoea_s]


def test_a_clinician_can_change_the_limits_even_while_an_alarm_is_shown():
    ward = Wired().show(25, breath_every_s=0)
    limits = {"apnoea": {"page_after_s": 30}, "desaturation": {"below_percent": 85}}
    assert "below 85%" in ward.ask(SetLimits, bed="7", limits=limits).detail
    assert ward.stop_breathing(10).times("apnoea") == [27]
    assert "desaturation" not in ward.run(15).fall(86, 30).kinds()
    assert "desaturation" in ward.fall(84, 10).kinds()
    assert ward.status().beds[0].least_spo2 == 85


def test_a_limit_that_would_watch_nothing_is_refused():
    ward = Wired()
    for limits in {"apnoea": {"after_s": 600}}, {"desaturation": {"below_percent": 9}}:
        assert not ward.ask(SetLimits, bed="7", limits=limits).accepted


def test_a_desaturation_that_is_switched_off_does_not_hurry_an_apnoea():
    ward = Wired(limits={"desaturation": {"enabled": False}})
    ward.show(60, breath_every_s=0, percent=70)
    assert (ward.kinds(), ward.times("apnoea")) == (["apnoea"], [57])
    assert ward.status().beds[0].least_spo2 is None


def test_a_patient_keeps_these_limits_too_when_the_ward_file_changes():
    ward = Wired()
    ward.edit(PAGER + "[limits]\ndesaturation.below_percent = 85\n")
    assert ward.fall(88, 12).kinds() == ["system", "desaturation"]
    assert "keeps the adult limits" in ward.alarm("system").reason


def test_the_saved_state_names_no_kind_that_an_older_worker_would_refuse_until_one_is_raised():
    (_, state) = msgspec.msgpack.decode(Wired().ward.save())
    (patient,) = state["census"]["patients"].values()
    assert "asystole" in patient["limits"]
    assert not {"apnoea", "desaturation", "sensor_off", "button", "eeg_seizure"} & {
        *patient["limits"]
    }
