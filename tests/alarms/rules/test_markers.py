"""The event button, and the EEG system's own detections."""

from emuwatch.messages.channels import Marker
from emuwatch.messages.commands import MarkSeizure, Pause, Standby, WithdrawMark
from emuwatch.messages.signal import Beats
from tests.alarms.wired_up import Wired


def test_a_press_pages_at_once_and_latches_until_it_is_acknowledged():
    ward = Wired(answers_after_s=None).tell("button", 20)
    assert (ward.times("button"), ward.open()) == ([1], [("7", "button")])
    assert ward.words("button") == "BUTTON bed 7. At 08:00:41. The event button was pressed."
    assert ward.pages[0].alarm.priority == "high"
    ward.acknowledge("button")
    assert (ward.open(), ward.status().beds[0].postictal_left_s) == ([], 0)


def test_repeated_presses_are_one_alarm_and_one_page():
    ward = Wired()
    for _ in range(10):
        ward.tell("button", 3)
    assert (ward.run(100).alarm("button").count, ward.times("button")) == (10, [1])


def test_a_press_after_that_was_answered_pages_again():
    assert Wired().tell("button", 70).tell("button").times("button") == [1, 71]
    assert Wired().tell("button", 40).tell("button", 30).times("button") == [1, 61]
    ward = Wired().tell("button", 200).tell("button")
    assert (ward.kinds(), ward.times("button")) == (["button"] * 2, [1, 201])


def test_neither_a_pause_nor_a_standby_holds_a_press():
    ward = Wired()
    ward.ask(Pause, bed="7", duration_s=600)
    ward.ask(Standby, bed="7", duration_s=600)
    ward.loosen_lead("7")
    assert ward.run(19).tell("button").times("button") == [21]


def test_a_marker_that_comes_twice_counts_once_and_one_of_a_later_release_not_at_all():
    ward = Wired()
    markers = [Marker(ward.now, ward.now, kind) for kind in ("button", "asystole", "photic")]
    for _ in range(2):
        ward.give(Beats(ward.now, [], [], markers), ward.bed.stream)
        ward.restart()
    assert (ward.kinds(), ward.alarm("button").count) == (["button"], 1)


def test_a_detection_pages_at_once_latches_and_starts_the_postictal_watch():
    ward = Wired(answers_after_s=None).tell("eeg_seizure", 31)
    assert (ward.times("eeg_seizure"), ward.open()) == ([1], [("7", "eeg_seizure")])
    assert ward.status().beds[0].postictal_left_s == 870
    ward.acknowledge("eeg_seizure")
    assert ward.run(875).fall(86, 30).times("desaturation") == []


def test_a_detection_that_is_dated_earlier_says_so_and_is_not_late():
    ward = Wired()
    ward.give(
        Beats(ward.now, [], [], [Marker(ward.now - 35, ward.now, "eeg_seizure")]), ward.bed.stream
    )
    assert "dated 35 s earlier" in ward.words("eeg_seizure")
    assert (ward.pages[0].alarm.late, ward.pages[0].alarm.onset_s) == (False, ward.now - 35)


def test_a_detection_does_not_page_after_a_seizure_alarm_has_but_is_shown():
    ward = Wired()
    ward.detect("7", True)
    assert ward.run(70).tell("eeg_seizure", 70).paged() == [("7", "seizure")]
    assert (ward.alarm("eeg_seizure").withheld, ward.alarm("eeg_seizure").open) == ("seizure", True)


def test_it_does_page_if_that_seizure_is_long_over_or_was_set_not_to_page():
    ward = Wired()
    ward.seize("7")
    assert ward.run(90).tell("eeg_seizure").times("eeg_seizure") == [121]
    ward = Wired(limits={"seizure": {"page": False}})
    ward.detect("7", True)
    assert ward.tell("eeg_seizure").paged() == [("7", "eeg_seizure")]


def test_a_pause_holds_a_detection_until_it_ends():
    ward = Wired()
    ward.ask(Pause, bed="7", duration_s=60)
    assert ward.tell("eeg_seizure", 70).times("eeg_seizure") == [60]


def test_a_detector_that_is_switched_off_raises_nothing_and_starts_no_watch():
    ward = Wired(limits={"eeg_seizure": {"enabled": False}}).tell("eeg_seizure", 5)
    assert (ward.kinds(), ward.status().beds[0].postictal_left_s) == ([], 0)


def test_staff_who_mark_the_seizure_have_answered_both():
    ward = Wired(answers_after_s=None).tell("button", 5).tell("eeg_seizure", 5)
    ward.ask(MarkSeizure, bed="7")
    assert [ward.alarm(kind).acknowledged_by for kind in ("button", "eeg_seizure")] == ["Kim"] * 2


def test_a_detection_that_a_mistaken_mark_kept_from_paging_pages_when_that_is_withdrawn():
    ward = Wired()
    ward.ask(MarkSeizure, bed="7")
    assert ward.tell("eeg_seizure", 20).pages == []
    ward.ask(WithdrawMark, bed="7")
    assert ward.run(2).paged() == [("7", "eeg_seizure")]
    assert ward.status().beds[0].postictal_left_s > 800
