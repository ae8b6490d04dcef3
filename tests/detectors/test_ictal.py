import numpy as np
import pytest

from benchmarks.ictal_hardships import spoilt
from emuwatch.detectors.stage import PredictorStage
from emuwatch.messages.signal import Beats, Quality
from emuwatch.recordings.beat_list import BeatList
from tests.support.heartbeats import (
    STREAM,
    beats_of,
    features_of,
    findings_of,
    raised,
    rise,
    sinus_times,
)

CONVULSING = (Quality.UNUSABLE, 8.0, 0.8)


def episodes(times_s, odd_seconds=None):
    return raised(findings_of(beats_of(times_s, odd_seconds=odd_seconds)))


def then(before_s, intervals_s):
    return np.append(before_s, before_s[-1] + np.cumsum(intervals_s))


def with_errors(times_s, seed):
    """A quarter of the beats from 200 s to 330 s are missed or doubled."""
    (beats,) = spoilt([beats_of(times_s)], lambda time_s: 200 < time_s < 330, 0.25, seed)
    return beats


def during(first_s, end_s, second):
    return dict.fromkeys(range(first_s, end_s), second)


@pytest.mark.parametrize("onset_s", [30, 180])
def test_a_seizure_in_the_first_minutes_pages_once_and_says_why(onset_s):
    findings = findings_of(beats_of(sinus_times(700, rise(onset_s))))
    on, off = findings.detections
    assert onset_s < on.known_s < onset_s + 15
    assert on.onset_s == pytest.approx(onset_s, abs=8)
    assert on.reason.startswith("Heart rate climbed from 6")
    assert not off.active


def test_a_smaller_rise_pages_if_it_lasts_and_not_if_it_is_brief():
    (lasting,) = episodes(sinus_times(2700, rise(2400, by_bpm=31, for_s=100)))
    assert "has stayed over" in lasting.reason
    assert episodes(sinus_times(2700, rise(2400, by_bpm=31, for_s=15))) == []


def test_a_climb_with_a_step_on_the_way_pages():
    steps = rise(200, 15, 120, 8), rise(240, 27, 80, 0.1), rise(241, 33, 20, 60)
    (episode,) = episodes(sinus_times(400, *steps))
    assert episode.known_s < 260


def test_a_climb_from_a_fast_rest_pages():
    (episode,) = episodes(sinus_times(400, rise(200, 49, over_s=30), rest_bpm=103))
    assert episode.known_s < 240


@pytest.mark.parametrize("seed", range(5))
def test_a_climb_pages_with_a_quarter_of_its_beats_missed_or_doubled(seed):
    climb = sinus_times(400, rise(200, 65, over_s=40), rest_bpm=75)
    (episode,) = raised(findings_of(with_errors(climb, seed)))
    assert episode.known_s < 250


@pytest.mark.parametrize("rest_bpm", [50, 75, 110])
@pytest.mark.parametrize("seed", range(3))
def test_the_same_errors_at_a_steady_rate_page_nobody(seed, rest_bpm):
    assert raised(findings_of(with_errors(sinus_times(400, rest_bpm=rest_bpm), seed))) == []


def test_a_list_of_beats_that_keeps_dropping_out_still_shows_a_climb():
    times_s = sinus_times(400, rise(200))
    beats = BeatList("stay", times_s[(times_s < 205) | (times_s % 15 > 3.5)])
    (episode,) = raised(findings_of(next(beats.messages(3600))))
    assert episode.known_s < 240


@pytest.mark.parametrize(
    ("rest_bpm", "slow"),
    [(75, rise(400, -40, 200)), (85, rise(400, -35, 200)), (75, rise(-30, -40, 600))],
    ids=["from 35 bpm", "from 50 bpm", "slow since admission"],
)
def test_recovery_from_a_bradycardia_is_not_a_seizure(rest_bpm, slow):
    assert episodes(sinus_times(800, slow, rest_bpm=rest_bpm)) == []


def test_a_seizure_that_follows_a_bradycardia_pages():
    assert len(episodes(sinus_times(800, rise(400, -30, 180), rise(600)))) == 1


def test_a_slow_climb_to_a_high_rate_is_exercise():
    assert episodes(sinus_times(1200, rise(300, by_bpm=60, over_s=600, for_s=200))) == []


def test_the_limit_follows_what_is_ordinary_for_the_patient():
    arousals = [rise(at_s, by_bpm=27, for_s=5) for at_s in range(100, 2400, 200)]
    assert len(episodes(sinus_times(2800, rise(2600, by_bpm=44, for_s=10)))) == 1
    assert episodes(sinus_times(2800, *arousals, rise(2600, by_bpm=44, for_s=10))) == []
    assert len(episodes(sinus_times(2800, *arousals, rise(2600)))) == 1


def test_the_starting_limits_end_after_half_an_hour_even_if_it_was_full_of_pages():
    surges = [rise(at_s, 35, for_s=5) for at_s in range(300, 3000, 600)]
    assert [one.known_s // 600 for one in episodes(sinus_times(3000, *surges))] == [0, 1, 2]


def test_a_surge_of_uneven_beats_is_possible_at_once_and_pages_only_if_it_holds():
    def findings(for_s):
        times_s = sinus_times(330, rise(200, 33, for_s, 10))
        return findings_of(beats_of(times_s[(times_s < 200) | (np.arange(len(times_s)) % 6 > 0)]))

    brief, lasting = findings(1), findings(60)
    assert 200 < brief.possible_s[0] == lasting.possible_s[0] < 215
    assert raised(brief) == []
    (episode,) = raised(lasting)
    assert max(lasting.possible_s) < episode.known_s < 230
    assert episode.reason.endswith("uneven or unclear, so it may be an arrhythmia.")


def test_a_rise_just_under_the_limit_pages_once_it_has_held():
    grid_s = np.arange(0, 330, 0.1)
    phase = np.cumsum(65 + rise(200, by_bpm=29)(grid_s)) / 600
    (episode,) = episodes(np.interp(np.arange(1, phase[-1]), phase, grid_s))
    assert episode.reason.endswith("has stayed over 91.")


def test_a_calm_heart_is_never_a_possible_seizure():
    assert findings_of(beats_of(sinus_times(400))).possible_s == []


@pytest.mark.parametrize(("by_bpm", "pages"), [(35, 0), (50, 1)])
def test_from_a_resting_tachycardia_only_a_larger_rise_pages(by_bpm, pages):
    assert len(episodes(sinus_times(330, rise(200, by_bpm), rest_bpm=110))) == pages


def test_the_swings_after_a_seizure_belong_to_it():
    assert len(episodes(sinus_times(900, rise(200), rise(400, for_s=20), rise(560, for_s=20)))) == 1


def test_a_second_seizure_a_few_minutes_later_pages_again():
    assert len(episodes(sinus_times(900, rise(200), rise(600)))) == 2


def test_a_brief_false_alarm_does_not_hide_a_seizure_two_minutes_later():
    assert len(episodes(sinus_times(600, rise(200, 42, for_s=1, over_s=8), rise(330)))) == 2


@pytest.mark.parametrize(
    "intervals_s",
    [
        pytest.param([0.40, 0.405] * 30 + [0.92] * 100, id="a short atrial tachycardia"),
        pytest.param([0.5, 1.3] * 100, id="bigeminy"),
        pytest.param([0.61, 1.22] * 100, id="bigeminy that looks like missed beats"),
        pytest.param([0.3, 0.62] * 200, id="T waves counted as beats"),
        pytest.param([0.92, 0.92, 0.4, 0.4, 0.4, 1.5] * 30, id="salvos"),
        pytest.param(np.random.default_rng(0).uniform(0.2, 1.0, 400), id="noise counted as beats"),
    ],
)
def test_ectopy_and_false_beats_are_not_a_seizure(intervals_s):
    assert episodes(then(sinus_times(200), intervals_s)) == []


@pytest.mark.parametrize(("sensitivity", "by_s"), [("standard", 270), ("high", 220)])
def test_a_tachycardia_that_holds_pages_and_says_that_it_may_be_an_arrhythmia(sensitivity, by_s):
    features = features_of(beats_of(then(sinus_times(200), [0.40, 0.405] * 200)), ["ictal"])
    (findings,) = PredictorStage(["ictal"], STREAM, sensitivity=sensitivity).process(features)
    (episode,) = raised(findings)
    assert by_s - 15 < episode.known_s < by_s
    assert episode.reason.endswith("It came in one step, so it may be an arrhythmia.")


def test_fast_atrial_fibrillation_that_holds_pages_and_says_the_same():
    intervals_s = np.random.default_rng(0).normal(0.45, 0.07, 600)
    (episode,) = episodes(then(sinus_times(200), intervals_s))
    assert episode.reason.endswith("may be an arrhythmia.")


def test_a_lasting_rise_pages_in_a_patient_who_is_always_in_bigeminy():
    times_s = sinus_times(600, rise(400, for_s=120))
    times_s[1:-1:2] -= 0.35 * np.diff(times_s)[:-1:2]
    assert len(episodes(times_s)) == 1


def test_a_rise_that_happens_behind_artefact_pages_when_the_beats_return():
    hidden = during(198, 218, (Quality.UNUSABLE, 5.0, 0.1))
    (episode,) = episodes(sinus_times(400, rise(200)), hidden)
    assert episode.known_s < 240


def test_a_convulsion_that_buries_the_ecg_pages_with_no_heart_rate_at_all():
    (episode,) = episodes(sinus_times(400), during(200, 270, CONVULSING))
    assert episode.known_s == 231
    assert "convulsion" in episode.reason


def test_a_violent_convulsion_pages_in_half_the_time():
    (episode,) = episodes(sinus_times(300), during(200, 270, (Quality.UNUSABLE, 9.0, 1.3)))
    assert episode.known_s == 216


def test_a_convulsion_pages_sooner_if_the_heart_sped_up_first():
    (episode,) = episodes(sinus_times(400, rise(185, by_bpm=24)), during(200, 270, CONVULSING))
    assert episode.known_s == 206
    assert "heart rate rose" in episode.reason


def convulsions(times_s, odd_seconds):
    """The onset and the last second of each."""
    seconds = findings_of(beats_of(times_s, odd_seconds=odd_seconds)).convulsing
    return list({second.onset_s: second.known_s for second in seconds}.items())


def test_each_convulsion_of_an_episode_is_reported_for_as_long_as_it_lasts():
    shaking = during(200, 270, CONVULSING) | during(390, 1500, CONVULSING)
    assert convulsions(sinus_times(1600), shaking) == [(200, 270), (390, 1500)]


def test_within_a_seizure_less_muscle_noise_is_a_convulsion_unless_it_keeps_letting_up():
    seizure, tense = sinus_times(400, rise(185, for_s=100)), (Quality.NOISY, 1.5, 0.15)
    assert convulsions(seizure, during(215, 260, tense)) == [(215, 260)]
    assert convulsions(seizure, {s: tense for s in range(215, 300) if s % 10 < 6}) == []
    assert convulsions(sinus_times(400), during(215, 260, tense)) == []


@pytest.mark.parametrize(
    "odd_seconds",
    [
        pytest.param(during(200, 220, CONVULSING), id="a short struggle"),
        pytest.param(during(200, 300, (Quality.UNUSABLE, 9.0, 0.1)), id="electrode motion"),
        pytest.param(during(200, 300, (Quality.UNUSABLE, 2.0, 1.0)), id="hiss or hum"),
        pytest.param(during(200, 300, (Quality.NOISY, 4.0, 0.5)), id="muscle over a calm heart"),
        pytest.param(
            during(100, 130, (Quality.LEAD_OFF,)) | during(200, 300, CONVULSING), id="a loose lead"
        ),
    ],
)
def test_artefact_is_not_a_convulsion(odd_seconds):
    assert episodes(sinus_times(400), odd_seconds) == []


def test_a_higher_rate_after_a_long_gap_is_not_a_rise():
    beats = beats_of(sinus_times(900, rise(400, for_s=600)))
    kept = [item for item in beats.items if not 300 < item.known_s < 600]
    assert raised(findings_of(Beats(beats.through_s, kept))) == []


def test_a_seizure_pages_soon_after_a_long_tachycardia_has_settled():
    (episode,) = episodes(sinus_times(3200, rise(-30, 45, 2400), rise(3000, 55, 90)))
    assert 3000 < episode.known_s < 3020


@pytest.mark.parametrize("slower_bpm", [36, 38])
def test_recovery_from_a_bradycardia_that_was_there_from_the_start_is_no_seizure(slower_bpm):
    assert episodes(sinus_times(600, rise(-30, -slower_bpm, 300), rest_bpm=80)) == []


def test_a_step_on_top_of_an_arousal_says_that_it_may_be_an_arrhythmia():
    (episode,) = episodes(then(sinus_times(200, rise(180, 25, 100, 10)), [0.4] * 300))
    assert episode.reason.endswith("It came in one step, so it may be an arrhythmia.")
