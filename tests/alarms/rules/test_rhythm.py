import pytest
from msgspec.structs import replace

from emuwatch.alarms.stage import AlarmStage
from emuwatch.config.limits import ADULT
from emuwatch.config.presets import CHILD
from emuwatch.messages.signal import Beat, Quality
from tests.alarms.tapes import STREAM, Tape, final, resting


def last_beat_s(tape, before_s):
    return max(i.time_s for i in tape.items if isinstance(i, Beat) and i.time_s < before_s)


@pytest.mark.parametrize("bpm", [41, 45, 70, 149])
def test_a_steady_rate_inside_the_limits_raises_nothing(bpm):
    assert Tape().beating(bpm, 300).kinds() == []


@pytest.mark.parametrize("bpm", [47, 60, 73, 110])
@pytest.mark.parametrize("quality", [Quality.GOOD, Quality.NOISY])
def test_asystole_is_raised_between_4_and_6_s_after_the_last_beat(bpm, quality):
    tape = Tape().beating(bpm, 60).silent(20, quality).beating(bpm, 30)
    (alarm,) = tape.alarms()
    assert (alarm.kind, alarm.priority, alarm.paged) == ("asystole", "high", True)
    assert alarm.onset_s == last_beat_s(tape, 60)
    assert 4 <= alarm.raised_s - alarm.onset_s <= 6
    assert 80 < alarm.ended_s < 86


def test_a_pause_just_over_the_limit_is_caught_by_the_beat_that_ends_it():
    assert Tape().beating(60, 60).silent(4).beating(60, 30).kinds() == ["ASYSTOLE"]


def test_one_pause_under_the_limit_is_neither_asystole_nor_bradycardia():
    assert Tape().beating(60, 60).silent(3).beating(60, 30).kinds() == []


@pytest.mark.parametrize(("bpm", "kind"), [(14, "ASYSTOLE"), (25, "BRADYCARDIA")])
def test_seconds_reported_well_after_the_beats_lose_no_alarm(bpm, kind):
    tape = resting().beating(bpm, 15).beating(70, 30)
    tape.items = [
        i if isinstance(i, Beat) else replace(i, known_s=i.known_s + 3) for i in tape.items
    ]
    assert tape.kinds()[0] == kind


def test_a_slow_rhythm_of_a_new_shape_is_bradycardia_although_it_passes_for_artefact():
    tape = resting()
    for _ in range(10):
        tape.beating(30, 1, Quality.UNUSABLE, confidence=0.7).silent(1)
    assert tape.kinds() == ["BRADYCARDIA"]


def test_escape_beats_do_not_split_an_asystole():
    tape = resting().silent(6).beating(60, 1).silent(6).beating(60, 2).silent(6).beating(70, 30)
    assert tape.kinds() == ["ASYSTOLE"]


@pytest.mark.parametrize("seconds", [4, 5, 60, 4000])
def test_a_gap_is_not_asystole(seconds):
    assert resting().gap(seconds).beating(70, 30).kinds() == []


def test_a_convulsion_that_hides_the_beats_is_not_asystole():
    tape = resting().noise(30).silent(2, Quality.NOISY).noise(30).beating(120, 60)
    assert tape.kinds() == ["poor_signal"]


def test_gasps_and_jerks_do_not_hide_a_stopped_heart():
    tape = resting()
    for _ in range(6):
        tape.silent(2).beating(60, 1, Quality.UNUSABLE, confidence=0.3).silent(1)
    assert tape.kinds() == ["ASYSTOLE"]


def asystole_of(tape, limits=ADULT):
    (alarm,) = [alarm for alarm in tape.alarms(limits) if alarm.kind == "asystole"]
    assert alarm.paged
    return alarm


@pytest.mark.parametrize("fibrillation", [0.0, 0.4, 1.0])
@pytest.mark.parametrize("jerks_s", [1, 2, 3])
@pytest.mark.parametrize("still_s", [0, 1, 2, 3])
def test_jerks_that_look_ventricular_do_not_cancel_a_pause(still_s, jerks_s, fibrillation):
    tape = resting().silent(still_s).ventricular(jerks_s, fibrillation=fibrillation)
    alarm = asystole_of(tape.silent(7 - still_s - jerks_s).beating(70, 30))
    assert alarm.onset_s == last_beat_s(tape, 60)
    assert alarm.raised_s - alarm.onset_s <= 6
    assert alarm.reason.endswith("It could also be a ventricular run.")


def test_jerks_that_pass_for_the_beats_of_a_short_run_do_not_cancel_it_either():
    alarm = asystole_of(resting().silent(1).ventricular(3, found=True).silent(3).beating(70, 30))
    assert alarm.onset_s == 61
    assert resting().ventricular(3, found=True).silent(2).beating(70, 30).kinds() == [
        "ventricular_tachycardia"
    ]


@pytest.mark.parametrize("jerks_s", [1, 2, 3])
def test_nor_do_jerks_that_are_unreadable(jerks_s):
    alarm = asystole_of(resting().silent(2).noise(jerks_s).silent(2).beating(70, 30))
    assert alarm.reason.endswith("Artefact may have hidden a beat.")


@pytest.mark.parametrize("seconds", [5, 9])
def test_a_run_with_no_beat_in_it_that_ends_before_it_pages_may_have_been_a_pause(seconds):
    alarm = asystole_of(resting().ventricular(seconds).beating(70, 30))
    assert alarm.raised_s < 63 + seconds


def test_a_run_that_is_slow_to_page_puts_an_asystole_off_by_8_s_at_most():
    limits = ADULT.changed({"ventricular_tachycardia": {"page_after_s": 30}})
    assert asystole_of(resting().ventricular(25), limits).raised_s < 73


def test_an_asystole_that_is_put_off_survives_a_restart():
    tape, stage = resting().ventricular(7).beating(70, 30), AlarmStage(STREAM)
    assert not any(alarm.paged for alarm in final(stage, tape.beats()[:67]))
    assert stage.heart_rate_bpm is None
    restored = AlarmStage(STREAM)
    restored.restore(stage.save())
    assert [a.kind for a in final(restored, tape.beats()[67:]) if a.paged] == ["asystole"]


def test_a_short_run_does_not_cancel_a_bradycardia_or_a_fast_rate():
    slow = resting().beating(25, 5).ventricular(2, bpm=150).beating(25, 5).beating(70, 30)
    assert "BRADYCARDIA" in slow.kinds()
    fast = resting().beating(200, 6).ventricular(4, bpm=200, found=True).beating(200, 6)
    assert "EXTREME_TACHYCARDIA" in fast.kinds()


@pytest.mark.parametrize("before_s", [1, 2])
def test_one_flat_second_does_not_cancel_a_pause(before_s):
    tape = resting().silent(before_s).flat(1).silent(3 - before_s).beating(70, 30)
    assert tape.kinds() == ["ASYSTOLE"]


def test_one_that_cuts_the_beats_off_may_have_hidden_them():
    assert resting().flat(1).silent(3).beating(70, 30).kinds() == []


def test_an_amplifier_recovering_from_a_loose_lead_is_not_asystole():
    assert resting().loose_lead(5).silent(6).beating(70, 30).kinds() == ["lead_off"]


def test_no_heartbeat_after_the_lead_is_put_back_is_asystole():
    assert resting().loose_lead(30).silent(10).kinds() == ["LEAD_OFF", "ASYSTOLE"]


def test_bradycardia_is_raised_within_five_slow_beats_and_ends_when_the_rate_is_back():
    (alarm,) = resting().beating(35, 60).beating(70, 60).alarms()
    assert (alarm.kind, alarm.priority, alarm.paged) == ("bradycardia", "high", True)
    assert 60 < alarm.raised_s < 60 + 5 * 60 / 35
    assert 125 < alarm.ended_s < 140


def test_beats_missed_in_artefact_are_not_bradycardia():
    assert resting().beating(30, 15, Quality.UNUSABLE).beating(70, 30).kinds() == []


def test_a_sudden_fall_to_near_the_limit_is_bradycardia_unless_that_is_switched_off():
    tape = Tape().beating(85, 60).beating(42, 30)
    assert tape.kinds() == ["BRADYCARDIA"]
    assert tape.kinds(ADULT.changed({"bradycardia": {"sudden_fall": False}})) == []
    assert Tape().beating(55, 60).beating(42, 30).kinds() == []


def test_a_sleeper_who_keeps_dipping_under_the_limit_is_not_paged_for_each_dip():
    tape = Tape()
    for _ in range(20):
        tape.beating(50, 60).beating(38, 15)
    (alarm,) = tape.alarms()
    assert (alarm.kind, alarm.paged, alarm.count, alarm.renewals) == ("bradycardia", True, 20, 0)


def test_a_bradycardia_that_deepens_is_paged_again():
    (alarm,) = resting().beating(38, 120).beating(25, 120).alarms()
    assert (alarm.renewals, alarm.reason) == (1, "Heart rate has fallen further, to 25 bpm.")


@pytest.mark.parametrize("bpm", [17, 25, 30, 38])
def test_one_fall_is_not_counted_again_as_the_mean_rate_catches_up_with_it(bpm):
    assert [alarm.renewals for alarm in resting().beating(bpm, 120).alarms()] == [0]


def test_an_extreme_rate_pages_in_10_s_and_stands_for_the_tachycardia():
    extreme, fast = resting().beating(200, 120).alarms()
    assert (extreme.kind, extreme.priority, extreme.paged) == ("extreme_tachycardia", "high", True)
    assert 70 < extreme.raised_s < 75
    assert (fast.kind, fast.paged, fast.withheld) == ("tachycardia", False, "extreme tachycardia")


def test_two_bursts_of_false_beats_with_noise_between_are_not_an_extreme_rate():
    assert resting().beating(250, 4).noise(8).beating(250, 4).beating(70, 60).kinds() == []


def test_a_child_has_other_limits():
    assert Tape().beating(43, 60).kinds(CHILD) == ["BRADYCARDIA"]
    assert Tape().beating(170, 120).kinds(CHILD) == []
    assert Tape().beating(170, 120).kinds() == ["TACHYCARDIA"]


def test_a_kind_can_be_shown_without_paging_or_switched_off():
    tape = resting().beating(30, 30)
    assert tape.kinds(ADULT.changed({"bradycardia": {"page": False}})) == ["bradycardia"]
    assert tape.kinds(ADULT.changed({"bradycardia": {"enabled": False}})) == []


def test_bradycardia_does_not_wait_for_a_fifth_beat_that_is_already_late():
    tape = resting().beating(24, 5).silent(3).beating(70, 30)
    (alarm,) = tape.alarms()
    fifth_s = min(item.time_s for item in tape.items if getattr(item, "time_s", 0) > 66)
    assert alarm.kind == "bradycardia"
    assert alarm.raised_s < fifth_s
