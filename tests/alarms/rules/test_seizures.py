import pytest

from emuwatch.config.limits import ADULT
from tests.alarms.tapes import resting


def test_one_seizure_is_one_alarm_however_many_detectors_agree():
    tape = resting(400).fires("ictal", 100, 160).fires("csi", 110, 200).fires("mspc", 120, 150)
    (alarm,) = tape.alarms()
    assert (alarm.kind, alarm.paged, alarm.raised_s, alarm.ended_s) == ("seizure", True, 100, 160)
    assert alarm.detectors == ("ictal", "csi", "mspc")


def test_warnings_close_together_are_one_risk_that_one_setting_pages():
    tape = resting(600).fires("mspc", 100, 130).fires("svm", 150, 170).fires("csi", 400, 410)
    assert tape.kinds() == ["seizure_risk"] * 2
    assert tape.alarms()[0].detectors == ("mspc", "svm")
    assert tape.kinds(ADULT.changed({"seizure_risk": {"page": True}})) == ["SEIZURE_RISK"] * 2


def test_a_seizure_ends_the_warning_that_came_before_it():
    risk, seizure = resting(400).fires("mspc", 50, 300).fires("ictal", 100, 160).alarms()
    assert risk.ended_s == seizure.raised_s
    assert seizure.detectors == ("ictal", "mspc")


def test_a_detector_that_turns_off_and_on_at_one_instant_has_found_a_new_seizure():
    tape = resting(400).fires("ictal", 100, 200).fires("ictal", 200, 260)
    assert tape.kinds() == ["SEIZURE", "SEIZURE"]


def test_a_seizure_whose_end_is_never_reported_ends_after_an_hour():
    assert resting(4000).fires("ictal", 100, None).alarms()[0].ended_s == 3700


def test_tachycardia_must_be_sustained():
    assert resting().beating(170, 25).beating(70, 60).kinds() == []
    (alarm,) = resting().beating(170, 90).beating(70, 60).alarms()
    assert (alarm.kind, alarm.priority, alarm.paged) == ("tachycardia", "medium", True)
    assert 90 < alarm.raised_s < 96


def test_a_seizure_accounts_for_its_own_tachycardia_but_not_for_one_that_outlasts_it():
    _, fast = resting().beating(170, 90).beating(90, 60).fires("ictal", 70, 150).alarms()
    assert (fast.kind, fast.paged, fast.withheld) == ("tachycardia", False, "seizure")
    assert resting().beating(170, 130).fires("ictal", 70, 150).kinds() == ["SEIZURE", "TACHYCARDIA"]


@pytest.mark.parametrize(("seconds", "kind"), [(300, "tachycardia"), (320, "TACHYCARDIA")])
def test_a_seizure_accounts_for_tachycardia_for_five_minutes_at_most(seconds, kind):
    tape = resting().beating(170, seconds).beating(70, 300).fires("ictal", 70, 600)
    assert tape.kinds() == ["SEIZURE", kind]


def test_a_seizure_that_pages_nobody_does_not_hide_tachycardia():
    tape = resting().beating(170, 90).fires("ictal", 70, 150)
    assert tape.kinds(ADULT.changed({"seizure": {"page": False}})) == ["seizure", "TACHYCARDIA"]


def test_a_seizure_masks_no_cardiac_alarm():
    tape = resting(100).beating(30, 20).silent(10).beating(70, 60).fires("ictal", 90, 170)
    assert tape.kinds() == ["SEIZURE", "BRADYCARDIA", "ASYSTOLE"]


@pytest.mark.parametrize(
    ("at_s", "kind"), [(50, "lead_off"), (120, "LEAD_OFF"), (1040, "LEAD_OFF"), (1070, "lead_off")]
)
def test_a_loose_lead_pages_at_once_from_a_seizure_until_15_minutes_after_it(at_s, kind):
    tape = resting(at_s).loose_lead(4).beating(70, 200).fires("ictal", 100, 160)
    assert sorted(tape.kinds()) == sorted(["SEIZURE", kind])


def test_the_artefact_of_a_convulsion_is_not_a_second_page_but_later_artefact_is():
    tape = resting(100).noise(70).beating(110, 200).fires("ictal", 100, 200)
    assert tape.kinds() == ["SEIZURE", "poor_signal"]
    assert tape.noise(25).kinds() == ["SEIZURE", "POOR_SIGNAL"]


def test_a_convulsion_soon_after_the_page_is_the_same_seizure_and_a_later_one_is_a_new_alarm():
    (seizure,) = resting(400).fires("ictal", 100, 300).convulses(130, 190).alarms()
    assert (seizure.grave, seizure.reason) == (True, "ictal fired. Now convulsing.")
    focal, convulsive = resting(400).fires("ictal", 100, 350).convulses(250, 310).alarms()
    assert (focal.grave, focal.ended_s, convulsive.grave) == (False, convulsive.raised_s, True)


def test_a_convulsion_outlasts_a_detector_that_has_turned_off_or_lost_its_state():
    seizure, _ = resting(4200).fires("ictal", 100, None).convulses(100, 4000).alarms()
    assert seizure.ended_s == pytest.approx(4030, abs=1)


@pytest.mark.parametrize(
    ("convulsions", "prolonged_s"),
    [
        ([(130, 380)], None),
        ([(130, 500)], 392),  # timed from the seizure's onset
        ([(130, 200), (260, 330), (380, 450)], 392),  # no recovery between them
        ([(130, 200), (320, 390), (510, 580)], None),
        ([(330, 420)], None),  # the raised rate of an earlier seizure is not this one's onset
    ],
)
def test_a_seizure_is_prolonged_after_five_minutes_of_convulsing(convulsions, prolonged_s):
    tape = resting(900).fires("ictal", 100, 800)
    for span in convulsions:
        tape.convulses(*span)
    raised_s = [a.raised_s for a in tape.alarms() if a.kind == "prolonged_seizure" and a.paged]
    assert raised_s == ([prolonged_s] if prolonged_s else [])
