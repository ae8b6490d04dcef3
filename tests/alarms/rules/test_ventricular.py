from emuwatch.alarms.stage import AlarmStage
from emuwatch.config.limits import ADULT
from tests.alarms.tapes import STREAM, Tape, final, resting

FIBRILLATION, TACHYCARDIA = "VENTRICULAR_FIBRILLATION", "VENTRICULAR_TACHYCARDIA"


def test_fibrillation_pages_at_four_seconds_and_is_not_called_asystole():
    assert resting().fibrillating(3).beating(70, 30).kinds() == []
    (alarm,) = resting().fibrillating(60).alarms()
    assert (alarm.kind.upper(), alarm.paged) == (FIBRILLATION, True)
    assert (alarm.onset_s, alarm.raised_s) == (60, 64.5)


def test_fibrillation_needs_no_beat_before_it():
    assert Tape().fibrillating(5).kinds() == [FIBRILLATION]


def test_fibrillation_outlasts_resuscitation_artefact_and_ends_with_a_readable_rhythm():
    (alarm,) = resting().fibrillating(10).noise(15).beating(70, 30).alarms()
    assert 89 < alarm.ended_s < 92


def test_fibrillation_that_fades_to_a_flat_line_is_then_asystole():
    assert resting().fibrillating(20).silent(10).kinds() == [FIBRILLATION, "ASYSTOLE"]


def test_beatless_seconds_that_only_half_look_ventricular_still_page_an_arrest():
    (alarm,) = resting().ventricular(30, bpm=0, fibrillation=0.3, share=0.55).alarms()
    assert alarm.paged
    assert alarm.raised_s < 70


def test_a_short_run_is_shown_and_one_of_ten_seconds_pages():
    assert resting().ventricular(2, bpm=120).beating(70, 30).kinds() == []
    assert resting().ventricular(2, bpm=150).beating(70, 30).kinds() == [TACHYCARDIA.lower()]
    assert resting().ventricular(9, found=True).beating(70, 30).kinds() == [TACHYCARDIA.lower()]
    assert resting().ventricular(11).beating(70, 30).kinds() == [TACHYCARDIA]


def test_a_tachycardia_with_no_beat_found_is_one_page_however_long_it_lasts():
    assert resting().ventricular(400, bpm=230).kinds() == [TACHYCARDIA]


def test_one_capture_beat_does_not_restart_the_ten_seconds():
    assert resting().ventricular(6).beating(70, 1).ventricular(5).kinds() == [TACHYCARDIA]


def test_the_limits_are_the_admissions_own():
    limits = ADULT.changed({"ventricular_tachycardia": {"above_bpm": 200}})
    tape = resting().ventricular(3).beating(70, 30)
    assert (tape.kinds(limits), tape.kinds()) == ([], [TACHYCARDIA.lower()])
    slower = ADULT.changed({"ventricular_fibrillation": {"after_s": 6}})
    assert resting().fibrillating(20).alarms(slower)[0].raised_s == 66.5


def test_a_restart_in_the_middle_changes_nothing():
    tape, stage = resting().fibrillating(20), AlarmStage(STREAM)
    final(stage, tape.beats()[:63])
    restored = AlarmStage(STREAM)
    restored.restore(stage.save())
    assert [alarm.raised_s for alarm in final(restored, tape.beats()[63:])] == [64.5]
